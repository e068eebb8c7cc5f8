"""Demos of flows in the plane and on the Lorenz attractor."""

from collections.abc import Mapping

import torch
from torch import Tensor

from eqflow_companion.chapters import uniqueness
from eqflow_companion.chapters.wording import title
from eqflow_companion.profiles.study import Study
from eqflow_companion.protocols.fidelity import lorenz_of
from eqflow_companion.protocols.models import PointModel
from eqflow_companion.show.demo import Demo
from eqflow_companion.store.results import Tensors
from eqflow_core.flow import FlowNetwork
from eqflow_core.metrics import similarity
from eqflow_core.score import Denoiser

_SNAPSHOTS = 2_000
ARROWS = 160
_RING_REACH = 2.2


def flow_file(flows: FlowNetwork, index: int = 0) -> Tensors:
    """One flow of a stack."""
    return {name: value[index : index + 1] for name, value in flows.state_dict().items()}


def score_file(denoiser: Denoiser, points: Tensor) -> Tensors:
    """A score model for points, with its schedule and some of its snapshots."""
    return denoiser.state_dict() | {
        "alphas": denoiser.schedule.alphas,
        "points": points[:_SNAPSHOTS],
        "skip": torch.tensor([float(denoiser.network.skip)]),  # type: ignore[arg-type]
    }


def rules(snapshots: Tensor) -> Demo:
    """Simple rules that move the snapshots of a ring."""
    radii = snapshots.norm(dim=1)
    config = {"inner": float(radii.min()), "outer": float(radii.max()), "reach": _RING_REACH}
    return Demo("rules", config, {"ring": {"points": snapshots}})


def plane_demo(files: Mapping[str, Tensors], level: int, eta: float, **options: object) -> Demo:
    """Particles in planar flows. Each file joins a :func:`flow_file` and a :func:`score_file`."""
    config = {"systems": {name: title(name) for name in files}, "level": level, "eta": eta}
    return Demo("plane", config | options, files)


def plane(study: Study, explore: bool = False) -> Demo:
    """The first flow of each planar distribution. ``explore`` adds the score and its noise level."""
    files = {}
    # The flow does not keep the two moons, so only the demo of the score opens on them.
    for name in ("two_moons", "ring", "two_gaussians")[:: 1 if explore else -1]:
        model = (system := study.system(name)).model
        files[name] = flow_file(study.flows(system)) | score_file(model.denoiser, model.points)
    level, tau = model.level, study.settings.flows.tau
    if not explore:
        return plane_demo(files, level, eta=0.0)
    taus = {"min": min(0.1, tau), "max": max(0.9, tau), "value": tau}
    return plane_demo(files, level, study.settings.eta, explore=taus)


def twins(study: Study) -> Demo:
    """Each learned Lorenz flow beside the true field, which is slowed to the same speed."""
    lorenz = study.lorenz().model
    flows, data = study.ensemble(), lorenz_of(lorenz)
    speed = float(data.truth(data.points).square().mean().sqrt())
    truth = {"mean": data.mean.tolist(), "std": data.std.tolist(), "speed": speed}
    files = {f"flow {seed}": flow_file(flows, seed) for seed in range(len(flows))}
    files["lorenz"] = score_file(lorenz.denoiser, lorenz.points)
    return Demo("twins", {"seeds": len(flows), "level": lorenz.level, "truth": truth}, files)


def cloud(study: Study) -> Demo:
    """Lorenz snapshots in the first field of each kind."""
    lorenz = study.lorenz().model
    config = {
        "kinds": {kind: title(kind) for kind in ("learned", "training_free", "random", "score")},
        "level": lorenz.level,
        "skewLevel": lorenz.at(lorenz.skew_tau).level,
        "skew": lorenz.K.tolist(),
        "dt": study.settings.drift.dt,
        "bandwidth": study.settings.drift.bandwidth,
    }
    files = {
        "lorenz": score_file(lorenz.denoiser, lorenz.points),
        "learned": flow_file(study.ensemble()),
        "random": flow_file(lorenz.untrained(1)),
    }
    return Demo("cloud", config, files)


def field_map(lorenz: PointModel, flows: FlowNetwork, fields: Tensors) -> Demo:
    """The UMAP plot of some fields, with each field's arrows."""
    places = torch.cat(list(uniqueness.embedding(lorenz, flows).values()))
    places = places - places.amin(0)
    stacked, truth = torch.cat(list(fields.values())), fields["lorenz"]
    # Similarity ignores speed and the direction of time, so the arrows do too.
    sign = torch.where((stacked * truth).sum((1, 2), keepdim=True) < 0, -1, 1)
    arrows = sign * stacked / stacked.square().sum(2, True).mean(1, True).sqrt().clamp(min=1e-12)
    file = {
        "places": places / places.amax(0),
        "fields": arrows[:, :ARROWS].half(),
        "fidelity": similarity(stacked, truth)[:, 0],
        "tails": lorenz.points[:ARROWS],
        "points": lorenz.points[:_SNAPSHOTS],
    }
    kinds = {kind: {"label": title(kind), "count": len(each)} for kind, each in fields.items()}
    return Demo("field_map", {"kinds": kinds}, {"fields": file})
