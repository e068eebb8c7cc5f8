"""Chapter 4: whether longer training brings the waves to the paper's similarity."""

from dataclasses import dataclass, replace

import torch
from torch import Tensor

from eqflow_companion.chapters import turing, uniqueness
from eqflow_companion.chapters.claims import Claim, collect
from eqflow_companion.profiles.study import Study
from eqflow_companion.protocols import cached, table_2
from eqflow_companion.protocols.models import ImageModel
from eqflow_companion.protocols.networks import denoising_error
from eqflow_companion.store.results import Tensors

_TEST_IMAGES = 6


def models(study: Study) -> dict[int, ImageModel]:
    """The first U-Net of the waves with each multiple of the short training."""
    trainings = study.trainings("waves") if "waves" in study.patterns else []
    return {t: study.model("waves", "unet", 0, t) for t in trainings}


def error(model: ImageModel) -> float:
    """The denoising error on held-out images, which are the same for every network."""
    clean = torch.cat([model.start(index) for index in range(_TEST_IMAGES)])
    return float(denoising_error(replace(model, compiled=False), clean))


@dataclass(frozen=True)
class Scores:
    """For each start: Table 2's ``similarity``, its part that ``reverses`` with γ, and ``forwardness``."""

    similarity: Tensor
    reverses: Tensor
    forwardness: Tensor

    @classmethod
    def of(cls, trials: Tensors) -> "Scores":
        """Both signed measures take the sign of γ that agrees better with the truth, as Figure 3 does."""
        better = int(trials["cosine"].mean(0).argmax())
        reverses = -turing.SIGNS[better] * uniqueness.parts(trials)[0]
        return cls(uniqueness.similarities(trials), reverses, trials["forwardness"][:, better])


def at_no_error(errors: Tensor, values: Tensor) -> Tensor:
    """Where the straight line through each start's ``values`` ``(networks, starts)`` meets zero error."""
    design = torch.stack([torch.ones_like(errors), errors / errors.mean()], 1)
    return torch.linalg.lstsq(design.to(values), values).solution[0]


def claims(study: Study) -> dict[str, Claim]:
    """The waves' cell of Table 2, for each length of training."""
    found, own = [], study.settings
    for times, model in models(study).items():
        values = uniqueness.similarities(cached(table_2, model, own.short_run, own.starts))
        text = f"Table 2: U-Net on waves, with our short training ×{times}"
        paper = "table2.training_free.waves"
        claim = Claim.measure(f"table2.unet.waves.x{times}", text, values, paper)
        found.append(claim.by_range(values).as_own())
    return collect(study, *found)
