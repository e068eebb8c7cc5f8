import gc

import pytest
import torch
from hypothesis import settings

gc.set_threshold(100_000)  # each full collection walks all of torch's objects
settings.register_profile("quick", max_examples=25, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")


@pytest.fixture
def rng():
    return torch.Generator().manual_seed(0)


@pytest.fixture(autouse=True)
def private_store(tmp_path, monkeypatch):
    """No test reads or writes the user's own store."""
    monkeypatch.setenv("EQFLOW_STORE", str(tmp_path / "store"))
    monkeypatch.setenv("EQFLOW_DEVICE", "cpu")
    monkeypatch.delenv("EQFLOW_RETRAIN", raising=False)
    monkeypatch.delenv("EQFLOW_RECORDS", raising=False)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """One process builds the smoke book and tests it. Both share the browsing of it, at the end."""

    def only_browses(item):
        return "site" in item.fixturenames

    items.sort(key=only_browses)
    for item in items:
        if {"installed", "out"} & set(item.fixturenames) and not only_browses(item):
            item.add_marker(pytest.mark.xdist_group("book"))


def pytest_terminal_summary(terminalreporter):
    reasons = [report.longrepr[2] for report in terminalreporter.stats.get("skipped", [])]
    if no_browser := [reason for reason in reasons if "Chromium" in reason]:
        terminalreporter.section(f"{len(no_browser)} BROWSER TESTS WERE SKIPPED", yellow=True)
        terminalreporter.line(no_browser[0])


@pytest.fixture
def upload():
    """Plays the browser's part in uploading a file to a widget, up to ``pieces`` of it."""

    def send(studio, name, content, pieces=100):
        asked = []
        studio.upload.send = asked.append
        studio.upload.receive({"name": name, "size": len(content)}, [])
        for _ in range(pieces):
            if asked:
                start, end = asked.pop().values()
                studio.upload.receive({"start": start}, [content[start:end]])

    return send
