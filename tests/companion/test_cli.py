import errno
import os
import subprocess
import sys

import pytest

from eqflow_companion.build.plan import make_plan
from eqflow_companion.cli import main
from eqflow_companion.commands import server
from eqflow_companion.profiles.parameters import resolve


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--profile laptp", "Did you mean 'laptop'"),
        ("--only 04_uniqeness", "Did you mean '04_uniqueness'"),
        ("--only 02", "Did you mean '02_learning_dynamics'"),
        ("--no-html --serve", "need the pages"),
        ("-p sead 3", "Did you mean 'seed'"),
        ("-p seed three", "seed must be a whole number"),
        ("-p seed 1.5", "seed must be a whole number"),
        ("-p seed -1", "seed must be a whole number from 0"),
        ("-p tau 2", "tau must be a number from 0 to 1"),
        ("-p tau nan", "tau must be a number"),
        ("--profile paper -p k 2.5", "k must be a whole number"),
        ("-p gamma 3", "unstable at gamma = 3, eta = 0.1 and alpha = 0.945"),
        ("--only 03_turing_patterns -p level 1", "is unstable"),
        ("-p pattern wave", "Did you mean 'waves'"),
        ("--profile quick -p level 20", "has none"),
        ("--profile smoke -p profile paper", "Give only one"),
        ("--only B_long_term -p radius 1", "belongs to: D_skew_symmetry"),
    ],
)
def test_a_bad_request_is_refused_before_anything_is_written(words, message, tmp_path, capsys):
    assert main(["book", "--out", str(tmp_path / "out"), *words.split()]) == 2
    assert message in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


def test_numbers_may_be_written_with_exponents():
    plan = make_plan(None, ["notebooks/B_long_term.ipynb"], {"bandwidth": "1e-3", "seed": "1e3"})
    (chapter,) = [chapter for chapter in plan.chapters if chapter.wanted]
    assert repr(chapter.parameters) == repr({"profile": "laptop", "seed": 1000, "bandwidth": 0.001})


def test_notebooks_check_their_parameters_too():
    assert resolve("laptop", tau="1e-1", k=None) == resolve("laptop", tau=0.1)
    with pytest.raises(ValueError, match="seed must be"):
        resolve("laptop", seed=True)


def test_the_runner_does_not_wait_for_torch():
    code = "import sys, eqflow_companion.cli, eqflow_companion.build.run; print('torch' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "False"


@pytest.mark.parametrize("code", [errno.EROFS, errno.ENOSPC])
@pytest.mark.parametrize(
    ("words", "remedy"), [("book --out out", "--out another"), ("train", "Set EQFLOW_STORE")]
)
def test_a_folder_that_takes_no_files_is_named_at_once(
    words, remedy, code, tmp_path, monkeypatch, capsys
):
    def refuse(**_):
        raise OSError(code, os.strerror(code))

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("eqflow_fit.command.folders.TemporaryFile", refuse)
    assert main(words.split()) == 1
    message = capsys.readouterr().err
    assert all(part in message for part in (tmp_path.name, os.strerror(code), remedy))


def test_the_server_names_javascript_whatever_the_system_says(monkeypatch):
    monkeypatch.setattr("mimetypes.guess_type", lambda *_: ("text/plain", None))
    assert server._Handler.guess_type(server._Handler, "demo.js") == "text/javascript"
