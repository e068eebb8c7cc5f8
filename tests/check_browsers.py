"""Run every demo of a built book in Firefox and WebKit, and use each of its controls.

    apt-get install firefox-esr webkit2gtk-driver xvfb
    pip install selenium marionette_driver
    xvfb-run python tests/check_browsers.py _build/html

`make test` covers Chromium. This needs more programs, so it is run by hand.
"""

import shutil
import socket
import subprocess
import sys
import tempfile
import threading
from contextlib import contextmanager
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

TRY_CONTROLS = (
    (Path(__file__).parent / "book/try_controls.js").read_text("utf-8").strip().rstrip(";")
)
CHECK = f"""
const done = arguments[arguments.length - 1], tryControls = (\n{TRY_CONTROLS}\n);
(async () => {{
  const faults = {{}}, ask = window.matchMedia.bind(window);
  // A demo that plays by itself would hide what its controls do.
  window.matchMedia = (query) => ask(query.includes("reduced-motion") ? "all" : query);
  for (const demo of document.querySelectorAll(".eq-demo[data-module]")) {{
    demo.scrollIntoView({{behavior: "instant"}});
    // Until it has started, it still draws random numbers that the trials rely on.
    const started = () => ["ready", "paused", "playing"].includes(demo.dataset.state);
    for (let wait = 0; wait < 600 && !started(); wait++)
      await new Promise((resolve) => setTimeout(resolve, 100));
    if (!started()) throw new Error(`${{demo.dataset.module}}: ${{demo.textContent}}`);
    [...demo.querySelectorAll("button")].find((each) => each.textContent === "Pause")?.click();
    const changes = Object.entries(await tryControls(demo));
    faults[demo.dataset.module] = changes
      .filter(([name, changed]) => name !== "Pause" && changed === (name === "(doing nothing)"))
      .map(([name]) => name);
  }}
  return faults;
}})().then(done, (error) => done({{error: [String(error).slice(0, 300)]}}));
"""


@contextmanager
def firefox():
    from marionette_driver.marionette import Marionette

    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as profile:
        Path(profile, "user.js").write_text(f'user_pref("marionette.port", {port});')
        program = shutil.which("firefox-esr") or "firefox"
        process = subprocess.Popen([program, "--headless", "--marionette", "--profile", profile])
        try:
            driver = Marionette("127.0.0.1", port)
            driver.raise_for_port(120)
            driver.start_session()
            yield (
                driver.navigate,
                partial(driver.execute_async_script, sandbox=None, script_timeout=600_000),
            )
        finally:
            process.terminate()
            process.wait()


@contextmanager
def webkit():
    from selenium.webdriver import WebKitGTK, WebKitGTKOptions, WebKitGTKService

    options = WebKitGTKOptions()
    options.binary_location = str(next(Path("/usr/lib").glob("*/webkit2gtk-*/MiniBrowser")))
    options.add_argument("--automation")
    with WebKitGTK(options, WebKitGTKService(shutil.which("WebKitWebDriver"))) as driver:
        driver.set_script_timeout(600)
        yield driver.get, driver.execute_async_script


class QuietHandler(SimpleHTTPRequestHandler):
    def log_message(self, *_):
        pass


def main(folder, *browsers):
    server = ThreadingHTTPServer(("127.0.0.1", 0), partial(QuietHandler, directory=folder))
    threading.Thread(target=server.serve_forever, daemon=True).start()
    failed = False
    for name in browsers or ("firefox", "webkit"):
        with {"firefox": firefox, "webkit": webkit}[name]() as (visit, run):
            for page in sorted(Path(folder).glob("notebooks/*.html")):
                visit(f"http://127.0.0.1:{server.server_port}/notebooks/{page.name}")
                for demo, faults in run(CHECK).items():
                    print(f"{name}, {page.stem}, {demo}: {faults or 'works'}", flush=True)
                    failed |= bool(faults)
    return failed


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
