"""Chapter 6: the experiments that say why the method gives the results that it does."""

from dataclasses import dataclass, replace

import torch
from torch import Tensor

from eqflow_companion.chapters.changes import split
from eqflow_companion.chapters.turing import trials
from eqflow_companion.profiles.study import Study
from eqflow_companion.protocols import cached, table_2
from eqflow_companion.protocols.fidelity import POINTS, broken_symmetry, lorenz_of
from eqflow_companion.protocols.networks import denoising_error
from eqflow_companion.protocols.snapshots import Symmetric
from eqflow_companion.store.results import Tensors
from eqflow_core.flow import FlowNetwork
from eqflow_core.metrics import self_similarity, similarity

SHARP_TAU = 0.1
_TEST_IMAGES = 6


def strain_share(flows: FlowNetwork, points: Tensor) -> Tensor:
    """The share of each flow's squared Jacobian that is symmetric. A rigid rotation has none."""
    x = points.expand(len(flows), -1, -1).clone().requires_grad_()
    rows = [torch.autograd.grad(v.sum(), x, retain_graph=True)[0] for v in flows(x).unbind(-1)]
    jacobian = torch.stack(rows, -2)
    strain = (jacobian + jacobian.mT) / 2
    return strain.square().sum((1, 2, 3)) / jacobian.square().sum((1, 2, 3))


@dataclass(frozen=True)
class Condition:
    """A few Lorenz flows trained alike, with a value for each flow or pair of flows.

    Attributes:
        alpha: The share of signal at their noise level.
        velocities: At the first snapshots, each with the sign that agrees with the first flow.
        fidelity: The similarity to the true field.
        strain: See :func:`strain_share`.
    """

    alpha: float
    velocities: Tensor
    self_similarity: Tensor
    fidelity: Tensor
    strain: Tensor

    @classmethod
    def of(cls, study: Study, **changes: float) -> "Condition":
        """On the typical replicate, with another ``k`` or ``tau``."""
        system = study.lorenz().varied(**changes)
        model, flows = system.model, study.flows(system)
        v, truth = flows(model.scaled(POINTS)), lorenz_of(model).truth(model.points[:POINTS])
        return cls(
            model.alpha,
            v * (v * v[0]).sum((1, 2), keepdim=True).sign(),
            self_similarity(v),
            similarity(v, truth[None])[:, 0],
            strain_share(flows, model.blurred(POINTS)),
        )


def by_symmetry(study: Study, **changes: float) -> Tensors:
    """The fidelity of flows on symmetric data and score, and with each source of asymmetry put back."""
    settings = study.settings
    system = study.system(Symmetric(settings.lorenz_steps, seed=settings.seed)).varied(**changes)
    return cached(broken_symmetry, replace(system, second_set=False), settings.data_seeds)


def waves_by_training(study: Study) -> list[Tensors]:
    """For each U-Net of the waves: the ``images`` that it saw, its ``error``, and its short runs' parts.

    A second seed of one length of training is a control, so it has half the starts.
    """
    settings, found = study.settings, []
    for how in filter(None, [*settings.shorter_waves, settings.authors_waves]):
        model = study.unet("waves", how)
        if how.replica:
            runs = trials(study, model, control=True)
        else:
            runs = cached(table_2, model, settings.short_run, settings.starts)
        clean = torch.cat([model.start(index) for index in range(_TEST_IMAGES)])
        error = denoising_error(replace(model, compiled=False), clean)
        found.append(split(runs) | {"images": torch.tensor(how.work), "error": error})
    return found
