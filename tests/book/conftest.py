"""An installed wheel, its smoke build, and a real Chromium that can reach only this computer."""

import os
import subprocess
import sys
import sysconfig
import threading
import venv
from contextlib import ExitStack
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import quote

import pytest
from filelock import FileLock
from playwright.sync_api import expect, sync_playwright

from eqflow_companion.build import pdf
from eqflow_companion.store.places import SOURCES

FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]
PATIENCE = 90_000  # ms; only a failing test waits this long


class Installed:
    """A wheel in a new environment, which borrows this one's libraries to spare their download."""

    def __init__(self, folder):
        pip = [sys.executable, "-m", "pip", "--quiet"]
        offline = ["--no-deps", "--no-index", "--no-build-isolation"]
        subprocess.run([*pip, "wheel", *offline, "--wheel-dir", folder, SOURCES], check=True)
        home = folder / "mon env é"
        venv.create(home, symlinks=True)
        self.python, self.eqflow = home / "bin/python", home / "bin/eqflow"
        (wheel,) = folder.glob("*.whl")
        subprocess.run([*pip, "--python", self.python, "install", *offline, wheel], check=True)
        (self.package,) = home.glob("lib/*/site-packages/eqflow_companion")
        (self.package.parent / "borrowed.pth").write_text(sysconfig.get_path("purelib"), "utf-8")
        self.files_at_first = self.files()

    def files(self):
        return {path: path.stat().st_mtime_ns for path in self.package.parent.rglob("*")}


@pytest.fixture(scope="session")
def installed(tmp_path_factory):
    return Installed(tmp_path_factory.mktemp("wheel"))


@pytest.fixture(scope="session")
def out(request, tmp_path_factory):
    """Built once, by whichever process asks first."""
    own = tmp_path_factory.getbasetemp()
    home = (own.parent if "PYTEST_XDIST_WORKER" in os.environ else own) / "book"
    home.mkdir(exist_ok=True)
    folder = home / "the book é"
    with FileLock(home / "lock"):
        if not (folder / "html").exists():
            # Retraining keeps the build away from the user's store.
            command = [request.getfixturevalue("installed").eqflow, "book", "--profile", "smoke"]
            variables = {"EQFLOW_DEVICE": "cpu", "OMP_NUM_THREADS": "1"}
            command += ["--retrain", "--out", folder]
            subprocess.run(command, env=os.environ | variables, cwd=home, check=True)
    return folder


@pytest.fixture(scope="session")
def chromium():
    try:
        return pdf.find_browser()
    except ValueError as error:
        return (pytest.fail if os.environ.get("EQFLOW_CHROMIUM") else pytest.skip)(str(error))


@pytest.fixture(scope="module")  # not longer, since Playwright holds the thread's event loop
def browser(chromium):
    expect.set_options(timeout=PATIENCE)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=FLAGS)


class QuietHandler(SimpleHTTPRequestHandler):
    def log_message(self, *_):
        pass


@pytest.fixture(scope="session")
def serve():
    """Serves a folder two levels below the root, as GitHub Pages does, and gives its address."""
    with ExitStack() as stack:

        def start(folder):
            handler = partial(QuietHandler, directory=folder.parents[1])
            server = stack.enter_context(ThreadingHTTPServer(("127.0.0.1", 0), handler))
            threading.Thread(target=server.serve_forever, daemon=True).start()
            stack.callback(server.shutdown)
            path = quote(f"{folder.parent.name}/{folder.name}")
            return f"http://127.0.0.1:{server.server_port}/{path}"

        yield start


@pytest.fixture(scope="session")
def site(chromium, out, serve):
    return serve(out / "html")


@pytest.fixture
def visit(browser):
    """Opens an address. The page gains ``errors`` from its console, and the ``requests`` it made."""
    with ExitStack() as stack:

        def open_page(address, script="", **options):
            options = {"reduced_motion": "reduce"} | options
            page = stack.enter_context(browser.new_context(**options)).new_page()
            page.set_default_timeout(PATIENCE)
            page.errors, page.requests = [], []
            page.on("console", lambda note: note.type == "error" and page.errors.append(note.text))
            page.on("pageerror", lambda error: page.errors.append(str(error)))
            page.on("request", lambda request: page.requests.append(request.url))
            page.add_init_script(script)
            page.goto(address)
            return page

        yield open_page
