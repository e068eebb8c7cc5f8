"""A chapter in a real JupyterLab, at the smoke profile."""

import json
import os
import re
import shutil
import subprocess
import sys
import time

import nbformat
import numpy as np
import pytest
from playwright.sync_api import expect

from eqflow_companion.build.plan import notebooks
from eqflow_companion.store.places import SOURCES

# The smoke build runs the other cells.
NEEDED = r"^profile =|Study\.open|points\.plane|page\.widget|Beyond the paper"
NEEDED += r"|santafe_laser|read_table\(file|flow_figure|#Are-the-learned|## Are the learned"
SETTINGS = {
    "notebook-extension/tracker": {"windowingMode": "none"},
    "apputils-extension/notification": {"fetchNews": "false", "checkForUpdates": False},
}


@pytest.fixture
def lab(chromium, out, tmp_path, chapter):
    """The address of a chapter in a private server, whose store has the smoke models."""
    work, home, path = tmp_path / "work", tmp_path / "jupyter", notebooks()[chapter]
    shutil.copytree(SOURCES / "book", work / "book")
    (work / "notebooks").mkdir()
    notebook = nbformat.read(path, 4)
    notebook.cells = [cell for cell in notebook.cells if re.search(NEEDED, cell.source)]
    for cell in notebook.cells:
        cell.source = cell.source.replace('"laptop"', '"smoke"')
    nbformat.write(notebook, work / "notebooks" / path.name)
    for name, values in SETTINGS.items():
        file = home / f"lab/user-settings/@jupyterlab/{name}.jupyterlab-settings"
        file.parent.mkdir(parents=True)
        file.write_text(json.dumps(values))
    variables = {f"JUPYTER_{kind}_DIR": str(home) for kind in ("CONFIG", "DATA", "RUNTIME")}
    variables |= {"IPYTHONDIR": str(home), "EQFLOW_STORE": str(out / ".eqflow/retrain/store")}
    command = [sys.executable, "-m", "jupyterlab", "--no-browser", "--allow-root", "--ip=127.0.0.1"]
    command += ["--port=0", "--log-level=ERROR", "--expose-app-in-browser"]
    command += ["--LabApp.extension_manager=readonly"]  # the usual one asks PyPI
    command += [f"--LabApp.app_settings_dir={SOURCES / '.jupyter'}"]
    with subprocess.Popen(command, cwd=work, env=os.environ | variables) as server:
        try:
            # The server writes this page once it has described itself in a JSON file.
            while not list(home.glob("jpserver-*-open.html")):
                assert server.poll() is None, "JupyterLab did not start."
                time.sleep(0.1)
            info = json.loads(next(home.glob("jpserver-*.json")).read_bytes())
            yield f"{info['url']}lab/tree/notebooks/{path.name}?token={info['token']}"
        finally:
            server.terminate()


def run_all(page, last_words):
    expect(page.get_by_text("| Idle")).to_be_visible()
    page.evaluate("() => jupyterapp.commands.execute('notebook:run-all-cells')")
    expect(page.locator(".jp-OutputArea").last).to_contain_text(re.compile(f"{last_words}|Error"))
    assert page.locator("[data-mime-type='application/vnd.jupyter.error']").count() == 0


@pytest.mark.parametrize("chapter", ["X2_your_data"])
def test_a_reader_uploads_a_large_table_stops_a_fit_and_opens_the_manual(lab, visit, tmp_path):
    page, table = visit(lab, viewport={"width": 1100, "height": 900}), tmp_path / "large.csv"
    np.savetxt(table, np.random.default_rng(0).normal(size=(150_000, 3)), delimiter=",")
    assert table.stat().st_size > 11e6
    run_all(page, "Links to the velocities")
    button, news = (
        page.get_by_role("button", name="Upload a table"),
        page.locator(".jp-OutputArea").last,
    )
    with page.expect_file_chooser() as chooser:
        button.click()
    chooser.value.set_files(table)
    expect(news).to_contain_text("large.csv has 150,000 rows")
    page.get_by_role("button", name="Fit", exact=True).click()
    expect(button).to_be_disabled()
    news.get_by_role("button", name="Stop").click()
    expect(news).to_contain_text("Stopped.")
    expect(button).to_be_enabled()

    page.get_by_role("link", name="eqflow fit").click()
    expect(page.get_by_role("heading", name="Fitting your own snapshots")).to_be_visible()


@pytest.mark.parametrize("chapter", ["02_learning_dynamics"])
def test_a_reader_runs_a_chapter_draws_trains_and_reopens_it(lab, visit):
    page = visit(lab, viewport={"width": 1100, "height": 900})
    run_all(page, "Train a flow")
    still = page.get_by_role("img", name="Three steps: a blurred cloud")
    expect(still).to_be_hidden()

    page.locator("a[href$='#Are-the-learned-flows-chaotic?']").first.click()
    expect(page.get_by_role("heading", name="Are the learned flows chaotic?")).to_be_in_viewport()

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
    for label in ("Ring", "Your drawing"):
        studio.get_by_role("combobox").first.select_option(label=label)
        expect(pad).to_have_count(int(label != "Ring"))
    has_ink = "c => c.getContext('2d').getImageData(0, 0, c.width, c.height).data.some(Boolean)"
    page.wait_for_function(has_ink, arg=pad.element_handle())
    studio.get_by_role("button", name="Train").click()
    expect(studio).to_contain_text(re.compile("Your drawing at τ = 0.6: the flow .* the cloud"))
    expect(studio.get_by_role("img", name="The loss is now")).to_be_visible()
    expect(studio.locator("[data-module=plane] canvas")).to_be_visible()

    page.evaluate("() => jupyterapp.commands.execute('docmanager:save')")
    page.evaluate("() => jupyterapp.shell.currentWidget.sessionContext.shutdown()")
    page.reload()
    expect(page.get_by_text("model not found").last).to_be_attached()
    expect(still).to_be_visible()
    assert "model not found" not in page.locator(".jp-Notebook").inner_text()
