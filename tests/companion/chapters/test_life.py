import math

import pytest

from eqflow_companion.chapters import life
from eqflow_companion.chapters.life import Flocks
from eqflow_companion.profiles.study import Study
from eqflow_companion.protocols.contacts import Contacts
from eqflow_companion.protocols.flocking import Flock

FULL, PART, NONE = "reproduced", "partly", "not reproduced"
EMPTY = Flock(0, *[math.nan] * 4)


def flock(count=8, speed=0.5, order=0.3, heading=0):
    return Flock(count, speed, speed, order, heading)


STILL = [flock(count, speed) for count, speed in [(7, 0.2), (8, 0.3), (9, 0.4)]]


def among_24(*flocks):
    return Flocks([*flocks, *[EMPTY] * (24 - len(flocks))], STILL)


@pytest.mark.parametrize(("born", "verdict"), [(2, FULL), (1, PART), (0, NONE)])
def test_birth_needs_five_fireflies_under_a_twentieth_of_the_matrices(born, verdict):
    claim, control = life._birth(among_24(*[flock(5)] * born, *[flock(4)] * 9), theirs=0)
    assert (claim.measured, claim.n) == pytest.approx((born / 24, 24), abs=1e-5)
    assert (claim.verdict, control.verdict) == (verdict, NONE)


def test_the_flow_creates_fireflies_only_if_it_makes_more_than_no_flow():
    assert life._birth(Flocks([flock(11), flock(12)] * 12, STILL), 0)[1].verdict == FULL


@pytest.mark.parametrize(
    ("noise", "placed", "verdict"),
    [
        ([flock(speed=5)] * 2, [], FULL),
        ([flock(speed=5)], [], PART),
        ([], [flock(speed=5)] * 24, PART),
        ([flock(4, speed=9)] * 24, [flock(speed=3)], NONE),
    ],
)
def test_speed_counts_only_in_runs_with_five_and_fully_only_from_noise(noise, placed, verdict):
    assert life._speed(among_24(*noise), among_24(*placed))[0].verdict == verdict


@pytest.mark.parametrize(
    ("noise", "verdict"),
    [
        ([flock(order=0.9)] * 2, FULL),
        ([flock(20, order=0.7), *[flock()] * 23], PART),
        ([flock(6, order=0.8), *[flock()] * 23], NONE),  # one of 24 does that by chance
        ([flock(4, order=1)] * 24, NONE),
    ],
)
def test_order_must_stand_out_among_all_the_runs(noise, verdict):
    assert life._order(among_24(*noise), among_24())[0].verdict == verdict


@pytest.mark.parametrize(
    ("headings", "verdict"),
    [((0, 90, 180, 270), FULL), ((355, 0, 5, 0), NONE), ((0, 0), "not judged")],
)
def test_groups_that_all_face_one_way_are_no_flocks(headings, verdict):
    claim = life._common_heading([flock(order=0.95, heading=each) for each in headings] + [flock()])
    assert (claim.verdict, claim.n) == (verdict, len(headings))
    assert ("within 5°" in claim.why) == (verdict == NONE)


def test_figure_5_has_the_fastest_run_with_five_fireflies_or_else_the_fullest():
    assert life.fastest([flock(4, 9), flock(9, 1), flock(5, 2), EMPTY]) == 2
    assert life.fastest([EMPTY, flock(2, 9), flock(4, 1)]) == 2


def test_the_shipped_figure_5_is_full_of_fireflies():
    assert life.figure_5(Study.open(creature="firefly"))["firefly"].together.counts()[-1] >= 10


@pytest.mark.parametrize(
    ("profile", "born", "moved", "still", "verdicts"),
    [
        ("laptop", 9, 0.5, 0.0, [FULL, FULL]),
        ("laptop", 4, 0.5, 0.0, [FULL, FULL]),
        ("laptop", 9, 0.5, 0.5, ["not judged"] * 2),
        ("paper", 9, 0.5, 0.5, [PART, NONE]),
        ("paper", 9, 0.0, 0.0, [NONE, NONE]),
    ],
)
def test_attraction_must_beat_chance_and_no_flow(
    profile, born, moved, still, verdicts, monkeypatch
):
    def contacts(study, start, flowing):
        red, excess = 9 if start == "scene" else born, moved if flowing else still
        return [Contacts(9, red, 0, 0.2 + excess + error, 0.2) for error in (-0.05, 0, 0.05)]

    monkeypatch.setattr(life, "contacts", contacts)
    claim, control = life._attraction(Study.open(profile))
    assert [claim.verdict, control.verdict] == verdicts
    assert (claim.measured, claim.n) == pytest.approx((moved, 3), abs=1e-5)
    assert ("already drawn" in claim.why) == (born < 5)
