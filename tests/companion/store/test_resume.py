"""Training that is killed outright ends as if it had not been."""

import os
import signal
import subprocess
import sys

import pytest
import torch

from eqflow_companion.store.results import Request, Store
from eqflow_core.files import read_tensors, write_tensors

# With a checkpoint at every step, this dies at a given step of the loop with a given label.
SCRIPT = """
import os, signal, sys
from eqflow_companion.store import checkpoint
from eqflow_core.runtime import watched_by
from eqflow_companion.profiles.study import Study

class Killer:
    def on_step(self, label, done, total):
        if [label, str(done)] == sys.argv[1:]:
            os.kill(os.getpid(), signal.SIGKILL)
    def on_loss(self, loss): ...

checkpoint.SECONDS_BETWEEN_SAVES = 0 if sys.argv[1:] else 1e9
study = Study.open("smoke")
with watched_by(Killer()):
    study.flows(study.system("ring"))
    study.model("waves", "compact")
"""


def run(store, *death):
    variables = os.environ | {"EQFLOW_STORE": str(store)}
    command = [sys.executable, "-c", SCRIPT, *death]
    return subprocess.run(command, env=variables, capture_output=True, text=True)


def results(store):
    found = {path.name: read_tensors(path, "result")[0] for path in store.glob("*.safetensors")}
    return {name: {k: v for k, v in each.items() if k != "seconds"} for name, each in found.items()}


@pytest.mark.skipif(sys.platform == "win32", reason="There is no SIGKILL.")
def test_a_run_killed_in_each_kind_of_training_resumes_to_the_same_weights(tmp_path):
    whole, parts = tmp_path / "whole", tmp_path / "parts"
    assert run(whole).returncode == 0
    deaths = [("ring score", "140"), ("ring flows 1 to 2", "7"), ("waves score", "9")]
    runs = [run(parts, *death) for death in [*deaths, ()]]
    assert [each.returncode for each in runs] == [-signal.SIGKILL] * 3 + [0]
    for (_, step), next_run in zip(deaths, runs[1:], strict=True):
        assert f"Resuming from step {step}." in next_run.stderr
    assert len(results(whole)) == 4
    torch.testing.assert_close(results(parts), results(whole), atol=0, rtol=0)
    assert not list((parts / "checkpoints").iterdir())


def test_a_resumed_model_records_the_time_of_its_earlier_sittings(tmp_path):
    saved = {"history": torch.zeros(1)}
    write_tensors(tmp_path / "checkpoints/net-0", "checkpoint", saved, {"cpu_seconds": 1_000})

    def train(checkpoint):
        return {"losses": torch.tensor(checkpoint.restore(torch.nn.Identity(), [], []))}

    (store := Store(tmp_path)).fetch(Request("net-0", "key", train, is_model=True))
    assert store.used["net-0"]["cpu_seconds"] >= 1_000
