"""Weigh the pages of a built book, and time its demos and the notebooks' sliders.

python benchmarks/demos.py [_build/html]
"""

import os
import shutil
import sys
import threading
import time
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from statistics import median

from playwright.sync_api import Browser, sync_playwright

from eqflow_companion.profiles.study import Study
from eqflow_companion.show.play.flow_studio import FlowStudio

WARM_UP_MS = 6_000
WEIGH = """async () => {
    const bytes = () => performance.getEntries()
        .filter((entry) => entry.decodedBodySize && !entry.name.endsWith(".safetensors"))
        .reduce((sum, entry) => sum + entry.decodedBodySize, 0);
    await window.MathJax?.startup?.promise;
    const opened = bytes();
    await Promise.all([...document.images].map((i) => ((i.loading = "eager"), i.decode())));
    return [opened, bytes()];
}"""
# From each slider's event until the canvas has been cleared and its frame is over.
SLOWEST_SLIDER = """async (demo) => {
    const pen = demo.querySelector("canvas").getContext("2d");
    const drawn = () => new Promise((done) => (pen.clearRect = (...box) => {
        delete pen.clearRect;
        pen.clearRect(...box);
        setTimeout(done);
    }));
    let slowest = 0;
    for (const slider of demo.querySelectorAll("input")) {
        const start = performance.now();
        slider.stepUp();
        slider.dispatchEvent(new Event("input"));
        slider.dispatchEvent(new Event("change"));
        await drawn();
        slowest = Math.max(slowest, performance.now() - start);
    }
    return slowest;
}"""


class _Quiet(SimpleHTTPRequestHandler):
    def log_message(self, *_: object) -> None:
        pass


def measure_page(browser: Browser, address: str) -> None:
    """Print a page's megabytes, and the speed of each of its demos."""
    with browser.new_context(viewport={"width": 1300, "height": 900}) as context:
        page = context.new_page()
        page.goto(address)
        opened, whole = page.evaluate(WEIGH)
        print(f"{Path(address).stem}: {opened / 1e6:.1f} MB, {whole / 1e6:.1f} with every picture")
        for demo in page.locator(".eq-demo").all():
            demo.scroll_into_view_if_needed()
            page.wait_for_timeout(WARM_UP_MS)
            readout, times = demo.locator(".eq-readout").text_content(), []
            times.append(demo.evaluate(SLOWEST_SLIDER))
            if demo.get_attribute("data-state") == "playing":
                demo.get_by_role("button", name="Pause").click()
                times.append(demo.evaluate(SLOWEST_SLIDER))
            delays = ", paused ".join(f"{ms:.0f} ms" for ms in times)
            print(f"  {demo.get_attribute('data-module')}: slowest slider {delays}; {readout}")


def measure_studio() -> None:
    """Print how long the kernel takes to answer the noise slider."""
    studio, seconds = FlowStudio(Study.open("laptop")), []
    for hundredths in range(21, 61):
        start = time.perf_counter()
        studio.tau.value = hundredths / 100
        seconds.append(time.perf_counter() - start)
    print(
        f"The studio's τ: median {1e3 * median(seconds):.0f} ms, worst {1e3 * max(seconds):.0f} ms"
    )


def main(html: Path) -> None:
    """Measure the landing page and every chapter."""
    program = shutil.which(os.environ.get("EQFLOW_CHROMIUM", "chromium"))
    if not program or not (html / "book/index.html").exists():
        sys.exit(f"This needs Chromium, on PATH or in EQFLOW_CHROMIUM, and a built book in {html}.")
    server = ThreadingHTTPServer(("127.0.0.1", 0), partial(_Quiet, directory=str(html)))
    threading.Thread(target=server.serve_forever, daemon=True).start()
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program, args=["--disable-gpu"])
        for file in [html / "book/index.html", *sorted(html.glob("notebooks/*.html"))]:
            path = file.relative_to(html).as_posix()
            measure_page(browser, f"http://127.0.0.1:{server.server_port}/{path}")
    measure_studio()


if __name__ == "__main__":
    main(Path(sys.argv[1] if sys.argv[1:] else "_build/html"))
