import pytest
import torch
from hypothesis import settings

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
