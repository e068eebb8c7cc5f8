"""The runner on a two-page book of its own, with real kernels."""

import errno
import json
import os
import shutil
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import nbformat
import pytest
from filelock import FileLock
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook

from eqflow_companion.build import run
from eqflow_companion.build.plan import make_plan
from eqflow_companion.build.ship import ship


class Book:
    def __init__(self, folder):
        self.sources, self.out, self.log = folder / "src", folder / "sortie é", folder / "log"
        for name in ("book", "notebooks"):
            (self.sources / name).mkdir(parents=True)
        (self.sources / "book/index.md").write_text("# Home\n")
        (self.sources / "_config.yml").write_text("title: Tiny\n")
        chapters = [{"file": "notebooks/one"}, {"file": "notebooks/two"}]
        contents = {"format": "jb-book", "root": "book/index", "parts": [{"chapters": chapters}]}
        (self.sources / "_toc.yml").write_text(json.dumps(contents))
        self.log.touch()
        self.write("one")
        self.write("two")

    def write(self, name, code="print(seed)"):
        cells = [
            new_markdown_cell(f"# Chapter {name}"),
            new_code_cell("profile = 'laptop'\nseed = 0", metadata={"tags": ["parameters"]}),
            new_code_cell(f"with open({str(self.log)!r}, 'a') as log: log.write('{name} ')"),
            new_code_cell(code),
        ]
        kernel = {"name": "python3", "language": "python", "display_name": "Python"}
        notebook = new_notebook(cells=cells, metadata={"kernelspec": kernel})
        nbformat.write(notebook, self.sources / "notebooks" / f"{name}.ipynb")

    def build(self, only=(), remake="", cell_seconds=120, workers=1, pages=True, **parameters):
        plan = make_plan("smoke", only, parameters, self.sources)
        plan = replace(
            plan, settings=replace(plan.settings, cell_seconds=cell_seconds, workers=workers)
        )
        return run.build(plan, self.out, remake, pages)

    def runs(self):
        return self.log.read_text().split()

    def published(self):
        files = [f for f in self.out.rglob("*") if f.is_file() and run.WORK not in f.parts]
        return {file: file.read_bytes() for file in files}


@pytest.fixture
def real_book(tmp_path):
    return Book(tmp_path)


@pytest.fixture
def book(real_book, monkeypatch):
    """With Jupyter Book, which takes seconds, replaced by a copy of the executed notebooks."""

    def render(plan, executed, records, stage):
        stage.mkdir()
        for name, path in executed.items():
            shutil.copy(path, stage / name)
        return stage

    monkeypatch.setattr(run, "render", render)
    return real_book


def test_only_what_changed_runs_again(book):
    book.build()
    book.build()
    assert book.runs() == ["one", "two"]
    book.write("two", "print('edited')")
    book.build()
    book.build(["one"], seed=1)
    book.build()
    assert book.runs() == ["one", "two", "two", "one"]
    for cached in book.out.glob(f"{run.WORK}/chapters/one/*/executed.ipynb"):
        cached.write_text("{}")
    book.build()
    assert book.runs()[4:] == ["one"]


def test_a_failing_cell_is_named_and_the_last_book_stays(book):
    book.build()
    before = book.published()
    book.write("two", "1 / 0")
    with pytest.raises(RuntimeError, match=r"(?s)two failed in cell 4.*1 / 0.*ZeroDivisionError"):
        book.build()
    assert before and book.published() == before


@pytest.mark.parametrize(
    ("code", "cause"),
    [("import time; time.sleep(60)", "limit of 4 s"), ("import os; os._exit(1)", "kernel died")],
)
def test_a_cell_that_hangs_or_kills_its_kernel_is_named(book, code, cause):
    book.write("one", code)
    with pytest.raises(RuntimeError, match=rf"(?s)one failed in cell 4.*{cause}"):
        book.build(cell_seconds=4 if "sleep" in code else 60)


def sealed(book, name):
    return any(book.out.glob(f"{run.WORK}/**/{name}/*/seal.json"))


def test_two_chapters_run_at_once_and_a_failure_stops_the_other(book, tmp_path, monkeypatch):
    monkeypatch.setattr(run, "cores", lambda: 2)
    lock = f"import filelock, os, time; lock = filelock.FileLock({str(tmp_path / 'held')!r})\n"
    book.write("one", f"{lock}lock.acquire(); os.mkdir(lock.lock_file + '!'); time.sleep(600)")
    book.write(
        "two", f"{lock}while not os.path.exists(lock.lock_file + '!'): time.sleep(0.1)\n1 / 0"
    )
    with pytest.raises(RuntimeError, match="two failed"):
        book.build(workers=2)
    with FileLock(tmp_path / "held", timeout=30):  # free only once the first kernel has ended
        assert not sealed(book, "one")


def test_no_chapter_starts_after_a_failure(book, capfd):
    book.write("one", "1 / 0")
    with pytest.raises(RuntimeError, match="one failed"):
        book.build()
    assert "two: running" not in capfd.readouterr().out


@pytest.mark.parametrize("how", ["killed", "Ctrl-C"])
def test_a_stopped_build_leaves_no_kernel_and_resumes(book, tmp_path, how):
    lock = f"import filelock, os, time; lock = filelock.FileLock({str(tmp_path / 'held')!r})\n"
    book.write("two", f"{lock}lock.acquire(); os.mkdir(lock.lock_file + '!'); time.sleep(600)")
    script = (
        "import sys, pathlib; from eqflow_companion.build import plan, run; "
        "import signal; signal.signal(signal.SIGINT, signal.default_int_handler); "
        "_, sources, out = map(pathlib.Path, sys.argv); "
        "run.build(plan.make_plan('smoke', sources=sources), out, 'retrain')"
    )
    command = [sys.executable, "-c", script, book.sources, book.out]
    with subprocess.Popen(command, start_new_session=True) as process:
        while not (sealed(book, "one") and (tmp_path / "held!").exists()):
            assert process.poll() is None
            time.sleep(0.1)
        if how == "killed":
            process.kill()
        else:
            os.killpg(process.pid, signal.SIGINT)  # a terminal signals the workers too
        process.wait(timeout=30)
    with FileLock(tmp_path / "held", timeout=30):  # free only once the kernel has ended
        assert not sealed(book, "two")
    book.write("two")
    book.build(remake="retrain")
    assert sorted(book.runs()) == ["one", "two", "two"]
    book.build(remake="retrain")  # a finished retraining is not reused
    assert book.runs()[3:] == ["one", "two"]


@pytest.mark.parametrize(("remake", "variable"), [("retrain", "STORE"), ("recompute", "FRESH")])
def test_a_second_remaking_keeps_the_first_ones_results_and_other_chapters(book, remake, variable):
    book.write("one", f"import os; open(os.environ['EQFLOW_{variable}'] + '/model', 'x').close()")
    book.build(remake=remake)
    book.build(["one"], remake=remake)
    assert book.runs() == ["one", "two", "one"] and len(list(book.out.rglob("model"))) == 2
    assert json.loads((book.out / "results.json").read_text())["chapters"] == ["one", "two"]


def test_a_plain_build_runs_its_chapters_again_after_a_recomputation(book):
    for remake in ("", "recompute", "", ""):
        book.build(["one"], remake=remake)
    assert book.runs() == ["one"] * 3


def test_two_builds_at_once_take_turns(book):
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(lambda _: book.build(), range(2)))
    assert book.runs() == ["one", "two"]
    assert json.loads((book.out / "results.json").read_text())["chapters"] == ["one", "two"]


def test_the_kernel_is_this_python_whatever_is_registered(book, tmp_path, monkeypatch):
    (tmp_path / "kernels/python3").mkdir(parents=True)
    decoy = {"argv": ["false"], "display_name": "Other", "language": "python"}
    (tmp_path / "kernels/python3/kernel.json").write_text(json.dumps(decoy))
    monkeypatch.setenv("JUPYTER_PATH", str(tmp_path))
    book.write("one", "import sys; print(sys.prefix)")
    executed = nbformat.read(book.build(["one"]) / "one", 4)
    assert Path(executed.cells[-1].outputs[0].text.strip()) == Path(sys.prefix)


def test_a_folder_of_the_users_own_figures_is_refused(book):
    (book.out / "figures").mkdir(parents=True)
    with pytest.raises(ValueError, match="already holds figures"):
        book.build()
    assert book.runs() == []


def test_someones_own_jupyter_book_is_refused(book):
    for name in ("html", ".doctrees"):
        (book.out / name).mkdir(parents=True)
    with pytest.raises(ValueError, match="already holds html"):
        book.build()


def test_a_partial_build_cannot_replace_the_shipped_weights(book, tmp_path):
    with pytest.raises(ValueError, match="not a whole laptop build"):
        ship(book.out, tmp_path / "weights")


def test_a_warning_fails_the_build_and_the_last_book_stays(real_book):
    html = real_book.build(["one"])
    assert "left out by" in (html / "notebooks/two.html").read_text("utf-8")
    before = real_book.published()
    (real_book.sources / "book/index.md").write_text("# Home\n\n{doc}`nowhere`\n")
    with pytest.raises(RuntimeError, match="nowhere"):
        real_book.build(["one"])
    assert real_book.published() == before


@pytest.mark.parametrize("step", ["write_json", "render"])
def test_a_disk_that_fills_up_leaves_the_last_book(book, monkeypatch, step):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    book.build(["one"])
    before = book.published()
    monkeypatch.setattr(run, step, full)
    with pytest.raises(OSError, match="No space"):
        book.build(["one"])
    assert before and book.published() == before


def test_a_build_with_no_pages_writes_the_results_and_leaves_earlier_pages_alone(book):
    book.build(pages=False)
    assert [file.name for file in book.published()] == ["results.json"]
    page = book.build() / "one"
    earlier = page.read_bytes()
    book.build(pages=False, seed=1)
    assert json.loads((book.out / "results.json").read_bytes())["seed"] == 1
    assert page.read_bytes() == earlier
    book.build(seed=1)
    assert page.read_bytes() != earlier and not list(book.out.rglob("*.kept-*"))
