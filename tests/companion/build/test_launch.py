import re
import shutil
from types import SimpleNamespace

import nbformat
import pytest
import yaml

from eqflow_companion.build import launch
from eqflow_companion.build.plan import notebooks
from eqflow_companion.store.places import SOURCES

URL = "https://github.com/example/eqflow"


@pytest.fixture
def sources(tmp_path):
    shutil.copytree(SOURCES / "notebooks", tmp_path / "notebooks")
    for name in ("_config.yml", "_toc.yml"):
        shutil.copy(SOURCES / name, tmp_path)
    return tmp_path


def first_cell(path):
    return next(cell.source for cell in nbformat.read(path, 4).cells if cell.cell_type == "code")


@pytest.mark.parametrize("name", notebooks())
def test_a_notebook_installs_the_package_only_where_it_is_missing(sources, name, monkeypatch):
    commands, path = [], notebooks(sources)[name]
    monkeypatch.setattr("subprocess.run", lambda command, check: commands.append(command[-1]))
    launch.set_repository(URL, sources)
    assert yaml.safe_load((sources / "_config.yml").read_text("utf-8"))["repository"]["url"] == URL
    exec(first_cell(path), {})
    assert commands == []

    with_url = first_cell(path)
    launch.set_repository("", sources)
    without = first_cell(path)
    monkeypatch.setattr("importlib.util.find_spec", lambda _: None)
    exec(with_url, {})
    assert commands == [f"eqflow-core[notebook] @ git+{URL}"]
    with pytest.raises(RuntimeError, match="Set `repository`"):
        exec(without, {})


def test_links_follow_the_url_and_come_back(sources):
    path = notebooks(sources)["01_introduction"]
    launch.set_repository("", sources)
    before = path.read_text("utf-8")
    launch.set_repository(URL, sources)
    links = re.findall(r"\]\(([^)]+)\)", path.read_text("utf-8"))
    assert all(link.startswith("https://") for link in links)
    assert f"{URL}/blob/main/book/notation.md" in links
    assert f"{URL}/blob/main/notebooks/04_uniqueness.ipynb" in links
    launch.set_repository("", sources)
    assert path.read_text("utf-8") == before


def test_the_notebooks_have_the_books_url():
    url = yaml.safe_load((SOURCES / "_config.yml").read_text("utf-8"))["repository"]["url"]
    for path in notebooks().values():
        assert f'repository = "{url}"' in first_cell(path), "Run `make repository URL=...`."


@pytest.mark.parametrize(("url", "services"), [("", 0), (URL, 2)])
def test_the_buttons_follow_the_url(url, services):
    options = {"repository_url": url, "launch_buttons": {"binderhub_url": "https://mybinder.org"}}
    launch.configure(None, SimpleNamespace(html_theme_options=options))
    assert sum(map(bool, options["launch_buttons"].values())) == services


def test_a_url_that_colab_cannot_open_changes_nothing(sources):
    with pytest.raises(ValueError, match="OWNER/NAME"):
        launch.set_repository("git@github.com:example/eqflow.git", sources)
    assert (sources / "_config.yml").read_bytes() == (SOURCES / "_config.yml").read_bytes()
