from pathlib import Path

import pytest

from eqflow_fit.command.folders import publish, publish_file


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"


def build(out, **files):
    stage = out.with_name("stage")
    (stage / "figures").mkdir(parents=True, exist_ok=True)
    for name, text in files.items():
        (stage / "figures" / name).write_text(text)
    publish(stage, ("figures",), out, out / "written.json")
    return {file.name: file.read_text() for file in (out / "figures").iterdir()}


def test_a_build_removes_only_what_a_build_wrote_and_keeps_what_the_user_changed(out):
    build(out, a="1", b="1", c="1", d="1")
    for name in ("mine", "b", "d", "e"):
        (out / "figures" / name).write_text("mine")
    kept = dict.fromkeys(("mine", "b.kept-1", "d", "e.kept-1"), "mine")
    assert build(out, a="2", b="2", e="2") == dict.fromkeys("abe", "2") | kept


@pytest.mark.parametrize("record", [None, "", "{}", "[]", '{"files": 1}', '{"files": {}}'])
def test_without_a_record_nothing_is_lost(out, record):
    build(out, a="1", b="1", c="1")
    (out / "written.json").unlink()
    if record is not None:
        (out / "written.json").write_text(record)
    assert build(out, a="2", c="1") == {"a": "2", "a.kept-1": "1", "b": "1", "c": "1"}


def test_a_single_file_follows_the_same_rule_and_leaves_the_record_of_others(out):
    build(out, a="1")
    pdf, record = out / "book.pdf", out / "written.json"
    assert publish_file(b"1", pdf, record) == publish_file(b"2", pdf, record) == []
    pdf.write_bytes(b"annotated")
    assert "book.kept-1.pdf" in publish_file(b"3", pdf, record)[0]
    assert (out / "book.kept-1.pdf").read_bytes() == b"annotated" and pdf.read_bytes() == b"3"
    assert build(out, a="2") == {"a": "2"} and pdf.exists()


def test_a_build_that_was_killed_halfway_is_not_taken_for_the_users_work(out, monkeypatch):
    build(out, a="1", b="1", c="1")
    replace = Path.replace
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr(Path, "replace", lambda a, b: 1 / 0 if a.name == "b" else replace(a, b))
        build(out, a="2", b="2", c="2")
    assert build(out, a="3", b="3", c="3") == dict.fromkeys("abc", "3")
