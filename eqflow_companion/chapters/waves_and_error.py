"""Chapter 4: how the waves' similarity depends on the training of their U-Net."""

from dataclasses import dataclass, replace

import torch
from torch import Tensor

from eqflow_companion.chapters import uniqueness
from eqflow_companion.chapters.claims import Claim, collect
from eqflow_companion.chapters.wording import trained
from eqflow_companion.profiles.study import Study
from eqflow_companion.protocols import cached, table_2
from eqflow_companion.protocols.models import ImageModel
from eqflow_companion.protocols.networks import denoising_error
from eqflow_companion.store.results import Tensors

_TEST_IMAGES = 6


def _shorter(study: Study) -> dict[int, ImageModel]:
    trainings = study.trainings("waves") if "waves" in study.patterns else []
    return {times: study.model("waves", "unet", 0, times) for times in trainings}


def models(study: Study) -> dict[str, ImageModel]:
    """A U-Net of the waves for each length of training, by its name in words. The authors' is last."""
    found = {trained(times): model for times, model in _shorter(study).items()}
    if found and study.settings.authors_waves != study.settings.pattern_unet:
        found["The authors' training"] = study.model("waves")
    return found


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
        """The forwardness has the sign of γ that Figure 3 would take."""
        better, reverses = int(trials["forwardness"].mean(0).argmax()), uniqueness.parts(trials)[0]
        return cls(uniqueness.similarities(trials), reverses, trials["forwardness"][:, better])


def claims(study: Study) -> dict[str, Claim]:
    """The waves' cell of Table 2, for each length of training."""
    found, own = [], study.settings
    for times, model in _shorter(study).items():
        values = uniqueness.similarities(cached(table_2, model, own.short_run, own.starts))
        text = f"Table 2: U-Net on waves, with our short training ×{times}"
        paper = "table2.training_free.waves"
        claim = Claim.measure(f"table2.unet.waves.x{times}", text, values, paper)
        found.append(claim.by_range(values).as_own())
    return collect(study, *found)
