"""``eqflow train`` on two processes, against the models that the book trained on one."""

import os
import socket
import subprocess
import sys

import pytest
import torch

from eqflow_core.files import read_tensors
from eqflow_core.score import image_denoiser


def models(store):
    entries = {path.name: read_tensors(path, "result") for path in store.glob("*.safetensors")}
    return {name: tensors for name, (tensors, info) in entries.items() if info["weights"]}


@pytest.fixture(scope="module")
def both(out, installed, tmp_path_factory):
    store = tmp_path_factory.mktemp("team") / "our store é"
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    launch = [sys.executable, "-m", "accelerate.commands.launch", "--multi_gpu"]
    launch += f"--num_processes 2 --main_process_ip 127.0.0.1 --main_process_port {port}".split()
    variables = {
        "EQFLOW_STORE": str(store),
        "EQFLOW_DEVICE": "cpu",
        "OMP_NUM_THREADS": "1",
    }
    variables["GLOO_SOCKET_IFNAME"] = "lo0" if sys.platform == "darwin" else "lo"
    command = [*launch, "--no_python", installed.eqflow, "train", "--profile", "smoke"]
    subprocess.run(command, env=os.environ | variables, cwd=store.parent, check=True, timeout=600)
    return models(out / ".eqflow/retrain/store"), models(store)


def test_the_team_trains_every_model_of_the_book_and_of_pretrained(both):
    one, two = both
    (extra,) = two.keys() - one.keys()  # `pretrained` offers it, and no chapter loads it
    assert len(one) > 30 and one.keys() < two.keys() and extra.startswith("score-ring")


def test_seeds_shared_out_among_processes_give_the_same_models(both):
    one, two = both
    for name in one:
        if not name.startswith(("compact", "unet")):
            torch.testing.assert_close(two[name], one[name], atol=0, rtol=0)


@pytest.mark.parametrize("network", ["compact", "unet"])
def test_a_batch_split_between_processes_gives_the_same_score(both, network):
    start = dict(image_denoiser(network, 2).named_parameters())
    name = min(name for name in both[0] if name.startswith(f"{network}-waves"))
    prefix = "final." if network == "unet" else ""
    first, one, two = (
        torch.cat([state[before + key].float().flatten() for key in start])
        for state, before in ((start, ""), *((each[name], prefix) for each in both))
    )
    assert (two - one).norm() < 0.05 * (one - first).norm()
