"""Every notebook through papermill at the smoke profile, then the book that they make."""

import csv
import json
import re
import subprocess
import sys
from fnmatch import fnmatch
from functools import cache
from pathlib import Path
from urllib.parse import unquote, urlsplit
from zipfile import ZipFile

import nbformat
import papermill
import pytest
import scrapbook
from bs4 import BeautifulSoup
from PIL import Image

from eqflow_companion.build.plan import notebooks
from eqflow_companion.chapters.main_claims import MAIN
from eqflow_companion.store.kinds import KINDS, kind_of
from eqflow_companion.store.records import read_records
from eqflow_core.data import PRESETS, TARGETS

SCRIPTS = Path(sys.executable).parent
FIGURES = range(1, 9)  # all of the paper's, as are the tables
TABLES = {1: 15, 2: 12}
DEMOS = {
    "01_introduction": ["rules"],
    "02_learning_dynamics": ["plane", "twins"],
    "03_turing_patterns": ["turing"],
    "04_uniqueness": ["field_map"],
    "05_artificial_life": ["life"],
    "A_score_models": ["plane"],
    "B_long_term": ["cloud"],
    "C_gray_scott": ["gray_scott"],
    "D_skew_symmetry": ["kernel"],
}


@pytest.fixture(scope="module")
def claims(out):
    return json.loads((out / "results.json").read_bytes())["claims"]


@pytest.fixture(scope="module")
def pages(out):
    files = [*(out / "html/book").glob("*.html"), *(out / "html/notebooks").glob("*.html")]
    assert len(files) > len(notebooks())
    return {file: BeautifulSoup(file.read_bytes(), "html.parser") for file in files}


@pytest.mark.parametrize("number", FIGURES)
def test_the_papers_figures_are_exported(out, number):
    assert (out / f"figures/figure_{number}.png").read_bytes().startswith(b"\x89PNG")
    assert (out / f"figures/figure_{number}.pdf").read_bytes().startswith(b"%PDF")


@pytest.mark.parametrize(
    ("chapter", "file"),
    [("03_turing_patterns", f"motion_{name}") for name in PRESETS]
    + [("05_artificial_life", f"life_{name}") for name in TARGETS],
)
def test_each_pattern_and_creature_has_an_animation_in_the_page(out, pages, chapter, file):
    path = out / f"figures/{file}.webp"
    assert Image.open(path).n_frames > 1
    page = out / f"html/notebooks/{chapter}.html"
    shown = [page.parent / image["src"] for image in pages[page].select(".eq-animation img")]
    assert path.read_bytes() in [file.read_bytes() for file in shown]


@pytest.mark.parametrize(("number", "cells"), TABLES.items())
def test_the_tables_are_the_claims(out, claims, number, cells):
    rows = list(
        csv.DictReader((out / f"tables/table_{number}.csv").read_text("utf-8").splitlines())
    )
    assert len(rows) == cells
    for row in rows:
        assert float(row["measured"]) == claims[row["id"]]["measured"]
        assert float(row["paper"]) == claims[row["id"]]["paper"]


def test_the_scorecard_lists_every_claim_and_smoke_judges_none(out, claims, pages):
    listed = {
        code.text
        for code in pages[out / "html/notebooks/06_discussion.html"].select("td small code")
    }
    assert listed == set(claims) >= {"lorenz.control", "theorem.1"}
    assert listed >= {id for main in MAIN for id in (main.test, main.control)}
    assert {claim["verdict"] for claim in claims.values()} == {"not judged"}


@pytest.mark.parametrize("name", ["book/index", "notebooks/06_discussion"])
def test_each_main_claim_has_the_same_number_and_control_where_it_links_to(out, pages, name):
    file = out / f"html/{name}.html"
    links = pages[file].select("a[href*='#claim-']")
    assert len(links) == len(MAIN)
    for link in links:
        path, _, anchor = link["href"].partition("#")
        there = pages[(file.parent / path).resolve()].find(id=anchor).find_parent("tr")
        here = link.find_parent("tr")
        assert [td.text for td in here.select("td")] == [td.text for td in there.select("td")]


def test_the_page_of_figures_offers_each_of_the_papers(out, pages):
    file = out / "html/book/figures.html"
    offered = [file.parent / link["href"] for link in pages[file].select("article a[download]")]
    assert len(offered) == 2 * len(FIGURES) + len(TABLES)
    for path in offered:
        assert path.read_bytes() == (out / path.parent.name / path.name).read_bytes()


@pytest.mark.parametrize("name", sorted(set(notebooks()) - {"01_introduction", "06_discussion"}))
def test_a_chapter_opens_with_what_it_found(out, pages, name):
    page = pages[out / f"html/notebooks/{name}.html"]
    assert (
        "What we found" in page.select_one("article h2").find_previous(class_="tag_findings").text
    )


def test_each_step_of_the_argument_has_one_figure_in_the_open(out, pages):
    steps = pages[out / "html/notebooks/06_discussion.html"].select("section[id^='step-']")
    figures = [step.select(".eq-figure") for step in steps]
    assert list(map(len, figures)) == [1] * 4
    assert not any(figure.find_parent("details") for (figure,) in figures)


def test_the_random_cloud_of_appendix_b_stands_out_from_the_grey_one(out):
    picture = Image.open(out / "figures/clouds.png").convert("RGB")
    width, height = picture.size
    inside = picture.crop((0.56 * width, 0.2 * height, 0.72 * width, 0.7 * height))
    assert sum(count for count, colour in inside.getcolors(10**6) if max(colour) < 60) > 100


def test_smoke_pages_say_that_their_numbers_mean_nothing(out, pages):
    for name in ["book/index", *(f"notebooks/{name}" for name in notebooks())]:
        assert "mean nothing" in pages[out / f"html/{name}.html"].text, name


def test_pages_load_nothing_from_the_network_and_their_links_resolve(pages):
    for file, page in pages.items():
        for tag in page.select("script[src], link[href], img[src], a[href]"):
            address = urlsplit(tag.get("src") or tag["href"])
            assert tag.name == "a" or not address.netloc, (file, address)
            if address.path and not address.scheme:
                assert (file.parent / unquote(address.path)).exists(), (file, address)


def test_links_to_sections_find_them(pages):
    @cache
    def ids(file):
        page = pages.get(file) or BeautifulSoup(file.read_bytes(), "html.parser")
        return {tag["id"] for tag in page.select("[id]")}

    for file, page in pages.items():
        for link in page.select("article a[href*='#']"):
            address = urlsplit(link["href"])
            target = (file.parent / unquote(address.path)).resolve() if address.path else file
            assert address.scheme or unquote(address.fragment) in ids(target), (file, address)


def test_pages_hold_no_inlined_files_and_no_dead_widgets(pages):
    for file in pages:
        assert not re.search(";base64,|jupyter.widget", file.read_text("utf-8")), file


@pytest.mark.parametrize(("name", "modules"), DEMOS.items())
def test_each_chapter_has_its_demos(out, pages, name, modules):
    demos = pages[out / f"html/notebooks/{name}.html"].select(".eq-demo")
    assert [demo["data-module"] for demo in demos if demo.select(".eq-still img")] == modules


@pytest.mark.parametrize("name", notebooks())
def test_each_chapter_offers_its_notebook(out, pages, name):
    page = out / f"html/notebooks/{name}.html"
    (link,) = pages[page].select("article a[download]")
    assert (page.parent / link["href"]).read_bytes() == notebooks()[name].read_bytes()


@pytest.mark.parametrize("name", ["02_learning_dynamics", "05_artificial_life"])
def test_a_widget_that_needs_a_kernel_says_how_to_run_it(out, pages, name):
    (note,) = pages[out / f"html/notebooks/{name}.html"].select(".eq-kernel")
    assert "make lab" in note.text and f"{name}.ipynb" in note.text
    assert "steps" in note.find_previous("img")["alt"]


@pytest.mark.parametrize("name", notebooks())
def test_a_chapter_links_the_paper_solves_its_exercises_and_says_what_it_loaded(out, pages, name):
    page = pages[out / f"html/notebooks/{name}.html"]
    assert page.select("article a[href^='https://arxiv.org/pdf/2509.17990#']")
    solved = page.select("details.eq-solution:not([open]):has(.cell_output)")
    assert 2 <= len(solved) == len(page.select(".exercise")) <= 3
    assert "This page loaded" in page.text


def test_names_link_to_the_api_and_that_to_the_source(out, pages):
    for name in notebooks():
        bare = pages[out / f"html/notebooks/{name}.html"].select("p > code")
        assert not [code for code in bare if re.fullmatch(r"eqflow_core\.[\w.]+", code.text)]
    assert pages[out / "html/notebooks/02_learning_dynamics.html"].select(
        "pre a[href$='.expected_loss']"
    )
    assert pages[out / "html/book/api.html"].select("a[href$='flow/losses.html#expected_loss']")


def test_the_build_checked_every_kind_of_record_that_it_would_ship(out):
    records = read_records(out / ".eqflow/records").values()
    entries = [entry for record in records for entry in record["store"].values()]
    kinds = {kind_of(entry["name"]) for entry in entries if entry["ships"] and not entry["weights"]}
    checked = sorted(kind for record in records for kind in record["checks"])
    too_slow = {"gaussian-medium"}  # its training has one size, so only the laptop profile has it
    sampled = {name for name, kind in KINDS.items() if kind.sample}
    assert checked == sorted(kinds) == sorted(sampled - too_slow)


def test_every_picture_has_alt_text_and_no_page_leaks_a_local_path(out, pages):
    for file, page in pages.items():
        assert all(len(image.get("alt", "")) > 20 for image in page.select("article img")), file
        assert str(out.parent) not in str(page), file


def test_a_notebook_runs_under_bare_papermill_from_any_folder(tmp_path):
    command = [SCRIPTS / "papermill", notebooks()["D_skew_symmetry"], "out.ipynb"]
    options = ["-p", "profile", "smoke", "-p", "seed", "3", "-p", "radius", "0"]
    subprocess.run([*command, *options], cwd=tmp_path, check=True)
    outputs = str([cell.get("outputs") for cell in nbformat.read(tmp_path / "out.ipynb", 4).cells])
    assert re.search("This run sets seed = 3, radius = 0.*Figure 8", outputs)
    assert "application/vnd.jupyter.widget-view+json" in outputs
    assert [path.name for path in tmp_path.iterdir()] == ["out.ipynb"]
    scraps = scrapbook.read_notebook(str(tmp_path / "out.ipynb")).scraps
    assert scraps["run"].data == {
        "profile": "smoke",
        "seed": 3,
        "changed": ["seed = 3", "radius = 0"],
    }
    assert max(claim["measured"] for claim in scraps["claims"].data.values()) < 1e-10


def test_a_misspelt_parameter_stops_a_notebook_under_bare_papermill(tmp_path):
    with pytest.raises(papermill.PapermillExecutionError, match=r"sede.*seed"):
        papermill.execute_notebook(
            notebooks()["D_skew_symmetry"], tmp_path / "o.ipynb", {"sede": 3}
        )


def test_every_released_claim_is_still_reported_or_named_in_the_changelog(claims):
    with ZipFile(Path(__file__).parents[1] / "released/files-b5f0815.zip") as saved:
        gone = set(json.loads(saved.read("expected.json"))["claims"]) - set(claims)
    named = re.findall("`([^`]+)`", (Path(__file__).parents[2] / "CHANGELOG.md").read_text("utf-8"))
    assert [id for id in gone if not any(fnmatch(id, name) for name in named)] == []
