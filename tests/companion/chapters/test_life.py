import pytest
import torch

from eqflow_companion.chapters import life
from eqflow_companion.profiles.study import Study
from eqflow_core.metrics import Tracks


def flock(count, speed, aligned, rng):
    poses = 200 * torch.rand(1, count, 3, generator=rng).repeat(81, 1, 1)
    poses[..., 0] += torch.linspace(0, 20 * speed, 81)[:, None] * torch.linspace(0.9, 1.1, count)
    poses[..., 2] = 0 if aligned else 2 * torch.pi * torch.arange(count) / count
    return Tracks(poses, torch.ones(81, count), 256)


@pytest.mark.parametrize(
    ("profile", "counts", "lively", "verdict", "reason"),
    [
        ("laptop", (12, 12, 5), True, "reproduced", "Network 1"),
        ("laptop", (12, 1, 1), True, "not judged", "and we have 1"),
        ("laptop", (1, 1, 0), True, "not judged", "and we have 0"),
        ("laptop", (12, 12, 12), False, "not judged", "has not been run"),
        ("paper", (12, 12, 12), False, "not reproduced", "Network 1"),
    ],
)
def test_a_verdict_needs_enough_flocks_and_a_failure_the_authors_training(
    profile, counts, lively, verdict, reason, rng, monkeypatch
):
    def tracks_of(study, name, condition="K"):
        return [flock(n, 5 if lively and condition == "K" else 0.1, lively, rng) for n in counts]

    monkeypatch.setattr(life, "tracks_of", tracks_of)
    for claim in life.claims(Study.open(profile, creature="firefly")).values():
        assert (claim.verdict, claim.n) == (verdict, sum(n >= 5 for n in counts))
        assert reason in claim.why
