"""A chapter in a real JupyterLab, at the smoke profile."""

import json
import os
import re
import subprocess
import sys
import time

import nbformat
import pytest
from playwright.sync_api import expect

from eqflow_companion.build.plan import notebooks

CHAPTER = notebooks()["02_learning_dynamics"]
# The smoke build runs the other cells.
NEEDED = r"^profile =|Study\.open|points\.plane|page\.widget"
SETTINGS = {
    "notebook-extension/tracker": {"windowingMode": "none"},
    "apputils-extension/notification": {"fetchNews": "false", "checkForUpdates": False},
}


@pytest.fixture
def lab(chromium, out, tmp_path):
    """The address of the chapter in a private server, whose store has the smoke models."""
    work, home = tmp_path / "work", tmp_path / "jupyter"
    work.mkdir()
    notebook = nbformat.read(CHAPTER, 4)
    notebook.cells = [cell for cell in notebook.cells if re.search(NEEDED, cell.source)]
    notebook.cells[0].source = notebook.cells[0].source.replace("laptop", "smoke")
    nbformat.write(notebook, work / CHAPTER.name)
    for name, values in SETTINGS.items():
        file = home / f"lab/user-settings/@jupyterlab/{name}.jupyterlab-settings"
        file.parent.mkdir(parents=True)
        file.write_text(json.dumps(values))
    variables = {f"JUPYTER_{kind}_DIR": str(home) for kind in ("CONFIG", "DATA", "RUNTIME")}
    variables |= {"IPYTHONDIR": str(home), "EQFLOW_STORE": str(out / ".eqflow/retrain/store")}
    command = [sys.executable, "-m", "jupyterlab", "--no-browser", "--allow-root", "--ip=127.0.0.1"]
    command += ["--port=0", "--log-level=ERROR", "--expose-app-in-browser"]
    command += ["--LabApp.extension_manager=readonly"]  # the usual one asks PyPI
    with subprocess.Popen(command, cwd=work, env=os.environ | variables) as server:
        try:
            # The server writes this page once it has described itself in a JSON file.
            while not list(home.glob("jpserver-*-open.html")):
                assert server.poll() is None, "JupyterLab did not start."
                time.sleep(0.1)
            info = json.loads(next(home.glob("jpserver-*.json")).read_bytes())
            yield f"{info['url']}lab/tree/{CHAPTER.name}?token={info['token']}"
        finally:
            server.terminate()


def test_a_reader_runs_a_chapter_draws_trains_and_moves_sliders(lab, visit):
    page = visit(lab, viewport={"width": 1100, "height": 900})
    expect(page.get_by_text("| Idle")).to_be_visible()
    page.evaluate("() => jupyterapp.commands.execute('notebook:run-all-cells')")
    expect(page.locator(".jp-OutputArea").last).to_contain_text(re.compile("Train a flow|Error"))
    assert page.locator("[data-mime-type='application/vnd.jupyter.error']").count() == 0

    demo = page.locator("[data-module=plane]")
    before = demo.locator("canvas").screenshot()
    demo.get_by_role("slider").press("ArrowRight")
    expect(demo.get_by_role("slider")).to_have_value("0.01")
    assert demo.locator("canvas").screenshot() != before

    studio = page.locator(".jp-OutputArea-output", has=page.get_by_role("button", name="Train"))
    preview = studio.get_by_role("img", name="The flow must preserve")
    before = preview.get_attribute("src")
    studio.get_by_role("slider").press("End")
    expect(preview).not_to_have_attribute("src", before)

    studio.get_by_role("combobox").select_option(label="Your drawing")
    expect(studio.get_by_role("alert")).to_contain_text("The pad is empty")
    pad = studio.locator("[data-module=sketch] canvas")
    pad.drag_to(pad, source_position={"x": 30, "y": 30}, target_position={"x": 200, "y": 120})
    expect(preview).to_be_visible()
    studio.get_by_role("button", name="Train").click()
    expect(studio).to_contain_text("Your drawing: trained at τ = 0.6")
    expect(studio.get_by_role("img", name="The loss is now")).to_be_visible()
    expect(studio.locator("[data-module=plane] canvas")).to_be_visible()
