import pytest
import torch

from eqflow_companion.chapters import authors_life, life
from eqflow_companion.chapters.wording import summary_table
from eqflow_companion.profiles.study import Study
from eqflow_core.metrics import Tracks


def flock(count, speed, aligned, rng):
    poses = 200 * torch.rand(1, count, 3, generator=rng).repeat(81, 1, 1)
    poses[..., 0] += torch.linspace(0, 20 * speed, 81)[:, None] * torch.linspace(0.9, 1.1, count)
    poses[..., 2] = 0 if aligned else 2 * torch.pi * torch.arange(count) / count
    return Tracks(poses, torch.ones(81, count), 256)


def flocks(counts, lively, rng):
    return [flock(n, 5 if lively else 0.1, lively, rng) for n in counts]


@pytest.mark.parametrize(
    ("profile", "counts", "lively", "verdict", "reason"),
    [
        ("laptop", (12, 12, 5), True, "reproduced", "Network 1"),
        ("laptop", (12, 1, 1), True, "not judged", "and we have 1"),
        ("laptop", (1, 1, 0), True, "not judged", "and we have 0"),
        ("laptop", (12, 12, 12), False, "not reproduced", "Network 1"),
        ("paper", (12, 12, 12), False, "not reproduced", "Network 1"),
    ],
)
def test_a_verdict_needs_enough_flocks_and_is_ours_after_our_short_training(
    profile, counts, lively, verdict, reason, rng, monkeypatch
):
    def tracks_of(study, name, condition="K"):
        return flocks(counts, lively and condition == "K", rng)

    monkeypatch.setattr(life, "tracks_of", tracks_of)
    for claim in life.claims(Study.open(profile, creature="firefly")).values():
        assert (claim.verdict, claim.n) == (verdict, sum(n >= 5 for n in counts))
        assert reason in claim.why and claim.own == (profile == "laptop")


@pytest.mark.parametrize(
    ("profile", "verdict"), [("laptop", "not judged"), ("paper", "not reproduced")]
)
def test_a_failure_on_other_creatures_needs_the_authors_training(
    profile, verdict, rng, monkeypatch
):
    monkeypatch.setattr(life, "tracks_of", lambda *_: flocks((1, 1), False, rng))
    assert life._birth(Study.open(profile)).verdict == verdict


@pytest.mark.parametrize(
    ("born", "placed", "share", "birth", "motion", "from_a_scene"),
    [
        ((20, 20, 5), (0, 0, 0), 1, "reproduced", "reproduced", False),
        ((20, 0, 0), (9, 9, 9), 1 / 3, "partly", "reproduced", True),
        ((1, 1, 1), (9, 9, 9), 1 / 5, "not reproduced", "reproduced", True),
        ((0, 0, 0), (9, 9, 4), 0, "not reproduced", "not judged", True),
    ],
)
def test_the_authors_network_is_measured_from_a_scene_only_if_noise_gives_too_few(
    born, placed, share, birth, motion, from_a_scene, rng, monkeypatch
):
    def tracks_of(study, condition):
        return flocks(placed if "Scene" in condition else born, "= 0" not in condition, rng)

    monkeypatch.setattr(authors_life, "tracks_of", tracks_of)
    claims = authors_life.claims(Study.open())
    whole, *moving = claims.values()
    assert (whole.measured, whole.n, whole.verdict) == (pytest.approx(share, abs=1e-4), 3, birth)
    assert [claim.verdict for claim in moving] == [motion] * 2
    shown = " ".join(summary_table(claims)["We measure"])
    assert shown.count("from a scene") == 2 * from_a_scene
