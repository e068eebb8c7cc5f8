"""Chapter 5: the verdicts on how a few runs of fireflies travel and line up."""

import torch

from eqflow_companion.chapters.claims import Claim, detectable, p_greater
from eqflow_companion.life.tracks import Tracks
from eqflow_companion.protocols.flocking import FEWEST, Order, travel

FEWEST_RUNS = 3
SCENE = "Scene, "  # begins the name of a condition that starts from one
FROM_SCENES = "Too few arise from noise, so these start from a scene. "


def if_enough(claim: Claim, runs: int) -> Claim:
    """A claim with its verdict, if that rests on enough ``runs``."""
    if runs >= FEWEST_RUNS:
        return claim
    return claim.unjudged(
        f"A verdict needs {FEWEST_RUNS} runs with enough creatures, and we have {runs}."
    )


def speed(
    stem: str, flowing: list[Tracks], still: list[Tracks], every: int, each: str, after: str
) -> Claim:
    """Speed against that with no flow. ``each`` names a run, and ``after`` ends the statement."""
    pairs = [
        (travel(a, every)[0], travel(b, every)[0]) for a, b in zip(flowing, still, strict=True)
    ]
    why = " ".join(
        f"{each} {number} gives {moving.mean():.1f} among {len(moving)} whole fireflies, and "
        + (f"{resting.mean():.1f} with no flow." if len(resting) else "none is whole with no flow.")
        if len(moving) >= FEWEST
        else f"{each} {number} leaves too few whole ({len(moving)})."
        for number, (moving, resting) in enumerate(pairs, 1)
    )
    pairs = [pair for pair in pairs if len(pair[0]) >= FEWEST]
    speeds = torch.tensor([float(moving.mean()) for moving, _ in pairs])
    significant = torch.tensor([p_greater(*pair) < 0.05 for pair in pairs])
    smallest = min((detectable(*pair) for pair in pairs), default=0)
    text = f"Body lengths that a firefly travels in 2,000 steps{after}"
    claim = Claim.measure(f"{stem}.speed", text, speeds, "life.speed_in_film")
    limit = f"{smallest:.2f} body lengths more than with no flow"
    return if_enough(claim.by_networks(speeds, significant, limit).because(why), len(pairs))


def order(stem: str, flowing: list[Tracks], each: str, after: str) -> Claim:
    """Polar order at the end, against that of independent headings."""
    found = [Order.of(tracks) for tracks in flowing]
    why = " ".join(
        f"{each} {number} ends with a polar order of {e.order:.2f} among {e.count} whole "
        f"fireflies, where chance reaches {e.chance:.2f}."
        if e.is_flock
        else f"{each} {number} leaves too few whole ({e.count})."
        for number, e in enumerate(found, 1)
    )
    flocks = [e for e in found if e.is_flock]
    orders, significant = (
        torch.tensor([getattr(e, name) for e in flocks]) for name in ("order", "significant")
    )
    text = f"The polar order of fireflies at the end{after}"
    claim = Claim.measure(f"{stem}.order", text, orders, "life.order_in_film")
    limit = f"an order of {min(e.chance for e in found):.2f}"
    return if_enough(claim.by_networks(orders, significant, limit).because(why), len(flocks))
