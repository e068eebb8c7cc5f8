"""Flow training, beside Algorithm 1 on one model at a time."""

import time
from dataclasses import replace
from functools import partial

import torch

from benchmarks.harness import Load, Race, seconds
from eqflow_companion.profiles.study import Study
from eqflow_companion.profiles.table import PAPER
from eqflow_companion.protocols.models import PointModel
from eqflow_core.flow import FlowNetwork, train_flows
from eqflow_core.flow.losses import expected_loss, hutchinson_loss
from eqflow_core.training import FLOW_RECIPE

K, STACK, CHECK_EVERY = 10, 10, 100


def lorenz() -> PointModel:
    return Study.open().system("lorenz").model


def held_out_loss(model: PointModel, flows: FlowNetwork) -> float:
    """The median of Algorithm 1's expected loss, on points noised afresh."""
    x = model.blurred(8_192)
    x, score = (each.expand(len(flows), -1, -1) for each in (x, model.score(x)))
    with torch.no_grad():
        return float(expected_loss(flows.select(slice(None)), x, score, K).median())


def algorithm_1(model: PointModel, target: float) -> tuple[float, float]:
    """The seconds that the authors' settings need to reach a loss, or to end, and the loss then."""
    recipe, score, alpha = PAPER.flows.recipe_for(len(model.points)), model.score, model.alpha
    rng, network = torch.Generator().manual_seed(0), FlowNetwork(3, [0]).train().requires_grad_()
    adam = torch.optim.Adam(network.parameters(), recipe.rate, weight_decay=recipe.weight_decay)
    spent, loss = 0.0, float("inf")
    torch.set_flush_denormal(True)  # as our own training does
    for _ in range(recipe.steps // CHECK_EVERY):
        start = time.perf_counter()
        for _ in range(CHECK_EVERY):
            rows = torch.randint(len(model.points), (1, recipe.batch), generator=rng)
            noise, *probes = torch.randn(1 + K, 1, recipe.batch, 3, generator=rng)
            x = alpha**0.5 * model.points[rows] + (1 - alpha) ** 0.5 * noise
            adam.zero_grad()
            hutchinson_loss(network, x, score(x), torch.stack(probes)).sum().backward()
            adam.step()
        spent += time.perf_counter() - start
        if (loss := held_out_loss(model, network)) <= target:
            break
    torch.set_flush_denormal(False)
    return spent, loss


def races() -> list[Race]:
    model = lorenz()
    train = partial(train_flows, model.points, model.score, model.alpha, k=K, label=None)
    start = time.perf_counter()
    flows, _ = train(range(STACK))
    ours, target = (time.perf_counter() - start) / STACK, held_out_loss(model, flows)
    theirs, reached = algorithm_1(model, target)
    ending = "" if reached <= target else f", which ends at {reached:.3f}"
    probed = seconds(partial(train, [0], exact=False))
    task = f"A Lorenz flow, to loss {target:.3f}"
    return [
        Race(
            task, ours, f"Algorithm 1 at the authors' settings{ending}", theirs, "settings and code"
        ),
        Race("The same number of steps", ours, "Algorithm 1 at our settings", probed, "code"),
    ]


def load(scale: int) -> Load:
    model, recipe = lorenz(), replace(FLOW_RECIPE, steps=100)
    seeds = range(STACK * scale)
    work = partial(train_flows, model.points, model.score, model.alpha, seeds, recipe, label=None)
    return Load(f"{len(seeds)} flows, {recipe.steps} training steps", work)
