from dataclasses import replace

import pytest
import torch

from eqflow_companion.chapters import attraction, authors_life, life, short_life
from eqflow_companion.chapters.wording import summary_table
from eqflow_companion.profiles.study import Study
from eqflow_companion.profiles.table import LAPTOP
from eqflow_companion.protocols.contacts import Contacts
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
    def tracks_of(study, name, condition="K", times=1):
        return flocks(counts, lively and "= 0" not in condition, rng)

    monkeypatch.setattr(short_life, "tracks_of", tracks_of)
    for claim in life.claims(Study.open(profile, creature="firefly")).values():
        assert (claim.verdict, claim.n) == (verdict, sum(n >= 5 for n in counts))
        assert reason in claim.why and claim.own == (profile == "laptop")
        assert claim.statement.endswith("from a scene") == (min(counts) < 5)


@pytest.mark.parametrize(
    ("profile", "verdict"), [("laptop", "not judged"), ("paper", "not reproduced")]
)
def test_a_failure_on_other_creatures_needs_the_authors_training(
    profile, verdict, rng, monkeypatch
):
    monkeypatch.setattr(short_life, "tracks_of", lambda *_: flocks((1, 1), False, rng))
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


def test_each_length_of_training_has_its_own_claims_and_too_few_networks_carry_no_verdict(
    rng, monkeypatch
):
    def tracks_of(study, name, condition="K", times=1):
        return [flock(9, 4 / times, True, rng) for _ in study.unets(name, times)]

    monkeypatch.setattr(short_life, "tracks_of", tracks_of)
    settings = replace(LAPTOP, creature="firefly", firefly_unets=(1, 1, 1, 4, 4))
    claims = life.claims(Study(settings))
    short, longer = claims["life.unet.speed"], claims["life.unet.x4.speed"]
    assert (short.measured, longer.measured) == pytest.approx((4, 1), abs=1e-3)
    assert (short.n, longer.n, longer.verdict) == (3, 2, "not judged")


@pytest.mark.parametrize(
    ("profile", "born", "flowing", "still", "verdict"),
    [
        ("laptop", 9, 0.5, 0.0, "reproduced"),
        ("laptop", 4, 0.5, 0.0, "reproduced"),
        ("laptop", 9, 0.5, 0.5, "not judged"),
        ("paper", 9, 0.5, 0.5, "partly"),
        ("paper", 9, 0.0, 0.0, "not reproduced"),
    ],
)
def test_attraction_must_beat_chance_and_no_flow(
    profile, born, flowing, still, verdict, monkeypatch
):
    def contacts(study, condition):
        red, excess = 9 if "Scene" in condition else born, still if "= 0" in condition else flowing
        return [Contacts(9, red, 0, 0.2 + excess + error, 0.2) for error in (-0.05, 0, 0.05)]

    monkeypatch.setattr(attraction, "contacts", contacts)
    claim = attraction.claim(Study.open(profile))
    assert (claim.verdict, claim.n) == (verdict, 3)
    assert claim.measured == pytest.approx(flowing, abs=1e-5)
    assert claim.statement.endswith("from a scene") == (born < 5)
