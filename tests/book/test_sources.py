import ast
import fnmatch
import re
import subprocess
import symtable
import sys

import nbformat
import papermill
import pytest

from eqflow_companion.build.plan import declared_parameters, notebooks
from eqflow_companion.chapters.models import JOBS
from eqflow_companion.profiles.parameters import KNOBS
from eqflow_companion.profiles.study import Study
from eqflow_companion.store.places import SHIPPED, SOURCES
from eqflow_core.files import read_tensors
from eqflow_core.metrics import self_similarity

# These change a picture but no claim, so the scorecard does not take them.
COSMETIC = {
    "eta",
    "channels",
    "radius",
    "data",
    "columns",
    "method",
    "order",
    "log1p",
    "system",
    "width",
}
COSMETIC |= {"pattern", "creature"}  # these leave claims out, and change none


def test_pytest_looks_in_every_folder_of_tests(pytestconfig):
    files = (path.relative_to(SOURCES) for path in (SOURCES / "tests").rglob("test_*.py"))
    folders = {name for path in files for name in path.parent.parts}
    for skipped in pytestconfig.getini("norecursedirs"):
        assert fnmatch.filter(folders, skipped) == []


def test_every_notebook_is_in_the_book():
    assert set(notebooks().values()) == set((SOURCES / "notebooks").glob("*.ipynb"))


@pytest.mark.parametrize("path", notebooks().values(), ids=notebooks())
def test_a_notebook_has_no_outputs_and_uses_each_of_its_parameters(path):
    cells = [cell for cell in nbformat.read(path, 4).cells if cell.cell_type == "code"]
    assert not any(cell.outputs or cell.execution_count for cell in cells)
    nodes = ast.walk(ast.parse("\n".join(cell.source for cell in cells)))
    (call,) = [n for n in nodes if isinstance(n, ast.Call) and ast.unparse(n.func) == "Study.open"]
    passed = {keyword.arg for keyword in call.keywords if ast.unparse(keyword.value) == keyword.arg}
    assert set(declared_parameters(path)) == {"profile", "seed"} | passed
    assert list(papermill.inspect_notebook(str(path))) == declared_parameters(path)
    assert "seed" in passed and passed <= set(KNOBS)


@pytest.mark.parametrize("path", notebooks().values(), ids=notebooks())
def test_visible_code_needs_only_the_parameters_and_the_first_cell_not_even_those(path):
    cells = [cell for cell in nbformat.read(path, 4).cells if cell.cell_type == "code"]
    visible = "\n".join(cell.source for cell in cells if not cell.metadata.get("tags"))
    first = next(cell.source for cell in cells if not cell.metadata.get("tags"))
    assert "study" not in first or path.stem == "06_discussion"  # which has no toy
    visible = " = ".join(["study", *declared_parameters(path), f"...\n{visible}"])
    command = [sys.executable, "-m", "ruff", "check", "--isolated", "--select", "F821", "-"]
    found = subprocess.run(command, input=visible, capture_output=True, encoding="utf-8")
    assert found.returncode == 0, found.stdout


@pytest.mark.parametrize("number", ["02", "03", "04", "05"])
def test_a_chapter_shows_its_real_experiment(number):
    (path,) = (path for name, path in notebooks().items() if name.startswith(number))
    cells = [cell for cell in nbformat.read(path, 4).cells if cell.cell_type == "code"]
    visible, hidden = (
        "\n".join(cell.source for cell in cells if bool(cell.metadata.get("tags")) == folded)
        for folded in (False, True)
    )
    for call in ("pretrained(", "study.use(", "study.in_full("):
        assert call in visible and call not in hidden


@pytest.mark.parametrize("path", notebooks().values(), ids=notebooks())
def test_a_folded_cell_only_draws(path):
    cells = [cell for cell in nbformat.read(path, 4).cells if cell.cell_type == "code"]
    computing = r"eqflow_(core|companion\.(protocols|kernels|chapters(?!\.wording)))"
    names = {
        alias.asname or alias.name
        for node in ast.walk(ast.parse("\n".join(cell.source for cell in cells)))
        if isinstance(node, ast.ImportFrom) and re.match(computing, node.module)
        for alias in node.names
    }
    folded = ast.parse("\n".join(cell.source for cell in cells if cell.metadata.get("tags")))
    calls = {ast.unparse(node.func) for node in ast.walk(folded) if isinstance(node, ast.Call)}
    functions = {name for name in names if name.islower()}
    assert {call for call in calls if call.rsplit(".", 1)[0] in functions} == set()


def globals_read(table):
    own = {s.get_name() for s in table.get_symbols() if s.is_referenced() and s.is_global()}
    return own.union(*map(globals_read, table.get_children()))


@pytest.mark.parametrize("path", notebooks().values(), ids=notebooks())
def test_hidden_code_overwrites_nothing_that_visible_code_goes_on_to_use(path):
    hidden, needs = set(), {}
    for cell in (cell for cell in nbformat.read(path, 4).cells if cell.cell_type == "code"):
        table = symtable.symtable(cell.source, path.name, "exec")
        assigned = {s.get_name() for s in table.get_symbols() if s.is_assigned()}
        if cell.metadata.get("tags"):
            hidden |= assigned
            continue
        hidden -= assigned | {s.get_name() for s in table.get_symbols() if s.is_imported()}
        needs |= {child.get_name(): globals_read(child) for child in table.get_children()}
        read = globals_read(table)
        while more := set().union(*(needs.get(name, ()) for name in read)) - read:
            read |= more
        assert not read & hidden - {"study", *declared_parameters(path)}, (
            f"{read & hidden} in {cell.source}"
        )


@pytest.mark.parametrize("path", notebooks().values(), ids=notebooks())
def test_no_later_cell_takes_over_a_name_so_any_cell_can_be_run_again(path):
    cells = [cell for cell in nbformat.read(path, 4).cells if cell.cell_type == "code"]
    needed = set()
    for cell in cells:
        table = symtable.symtable(cell.source, path.name, "exec")
        assigned = {s.get_name() for s in table.get_symbols() if s.is_assigned()}
        added_to = {
            ast.unparse(n.target)
            for n in ast.walk(ast.parse(cell.source))
            if isinstance(n, ast.AugAssign)
        }
        assert not needed & assigned - added_to, cell.source
        needed |= globals_read(table) - assigned


@pytest.mark.parametrize("path", notebooks().values(), ids=notebooks())
def test_a_link_to_a_heading_has_the_id_that_jupyterlab_gives_it(path):
    text = "\n".join(cell.source for cell in nbformat.read(path, 4).cells)
    ids = {heading.replace(" ", "-") for heading in re.findall(r"^##+ (.+)", text, re.MULTILINE)}
    assert set(re.findall(r"\]\(#([^)]+)\)", text)) <= ids


def test_the_scorecard_takes_every_parameter_that_can_change_a_claim():
    assert (
        set(declared_parameters(notebooks()["06_discussion"])) - {"profile"}
        == set(KNOBS) - COSMETIC
    )


@pytest.fixture
def laptop(monkeypatch):
    """A laptop study in which any training fails."""
    monkeypatch.setattr("torch.optim.Adam", lambda *_, **__: pytest.fail("Run `make weights`."))
    return Study.open("laptop")


def test_the_laptop_profile_trains_nothing_and_uses_every_model_that_ships(laptop):
    lorenz, flows = laptop.lorenz().model, laptop.ensemble()
    assert len(flows) == 100
    assert self_similarity(flows(lorenz.scaled(1_024))).mean() >= 0.98
    for jobs in JOBS.values():
        for job in jobs(laptop):
            job.run()

    shipped = {path.name: read_tensors(path, "result")[1] for path in SHIPPED.glob("*.safetensors")}
    models = {name for name, info in shipped.items() if info["weights"]}
    used = {file for file, e in laptop.store.used.items() if e["weights"] or e.get("ships")}
    assert models <= used <= set(shipped)
    assert sum(path.stat().st_size for path in SHIPPED.glob("*.safetensors")) < 52e6
    assert all(info["commit"] for info in shipped.values())


def test_the_manual_links_to_no_section_of_a_chapter_which_a_build_may_leave_out():
    pages = list((notebooks()["01_introduction"].parents[1] / "book").glob("*.md"))
    assert pages and not [page.name for page in pages if ".ipynb#" in page.read_text("utf-8")]
