"""How well the training-free dynamics predict the true change of a pattern (Table 2)."""

import scipy
import torch
from torch import Tensor

from eqflow_companion.experiments.claims import Claim, collect
from eqflow_companion.experiments.main_claims import REPRODUCED
from eqflow_companion.experiments.pattern_scores import PatternScore, networks
from eqflow_companion.experiments.pattern_trials import SIGNS, trials
from eqflow_companion.experiments.wording import title
from eqflow_companion.store.study import Study

# The paper's rows, and the kind of run behind each
ROWS = {"training_free": "skew", "random_k": "random_k", "reweight": "reweight"}


def better_sign(score: PatternScore) -> int:
    """The sign of γ that agrees better with the truth. The paper chooses it this way too."""
    return SIGNS[int(trials(score, "skew")["cosine"].mean(0).argmax())]


def similarities(score: PatternScore, kind: str = "skew") -> Tensor:
    """Each start's absolute cosine. Where γ has a sign the better one is kept, as in the paper."""
    return trials(score, kind)["cosine"].abs().amax(1)


def parts(score: PatternScore, kind: str = "skew") -> tuple[Tensor, Tensor]:
    """Each start's cosine at γ < 0, as the part that reverses with γ and the part that does not."""
    plus, minus = trials(score, kind)["cosine"].T
    return (minus - plus) / 2, (minus + plus) / 2


def prefix(network: str) -> str:
    """How the ids of a network's claims begin."""
    return "turing.unet" if network == "unet" else "turing"


def _cell(score: PatternScore, row: str) -> Claim:
    name, values = score.pattern.name, similarities(score, ROWS[row])
    own_row = row if score.network == "compact" else f"unet_{row}".removesuffix("_training_free")
    statement = f"Table 2: {title(own_row)} on {name}"
    claim = Claim.measure(f"table2.{own_row}.{name}", statement, values, f"table2.{row}.{name}")
    judged = claim.by_range(values) if row == "training_free" else claim.by_value()
    return judged.as_own(score.network == "compact")


def table_2(study: Study) -> dict[str, Claim]:
    """The training-free method and both baselines, on every pattern and kind of network."""
    scores = [PatternScore.all(study, network).values() for network in networks(study)]
    return collect(study, *(_cell(s, row) for each in scores for row in ROWS for s in each))


def _checks(study: Study, network: str) -> list[Claim]:
    scores, stem = PatternScore.all(study, network), prefix(network)
    cells = {name: _cell(score, "training_free") for name, score in scores.items()}
    means = torch.tensor([[_cell(s, row).measured for row in ROWS] for s in scores.values()])
    lead = means[:, 0] - means[:, 1:].amax(1)
    listed = ", ".join(
        f"{name} {c.measured:.2f} (paper {c.paper:.2f})" for name, c in cells.items()
    )
    similarity = Claim.measure(
        f"{stem}.similarity",
        f"{title(network)}: the share of patterns whose starts reach the paper's similarity",
        torch.tensor([cell.verdict == REPRODUCED for cell in cells.values()]),
    )
    beats = Claim.measure(
        f"{stem}.beats_baselines",
        f"{title(network)}: the share of patterns on which the method beats both baselines",
        lead > 0,
    )
    margins = ", ".join(f"{name} {value:+.2f}" for name, value in zip(scores, lead, strict=True))
    found = [
        similarity.by_share().because(f"The means over starts are {listed}."),
        beats.by_share().because(f"Its lead over the better baseline is {margins}."),
    ]
    found += [
        Claim.measure(
            f"{stem}.direction.{name}",
            f"{title(network)} on {name}: the signed cosine with γ < 0 minus that with γ > 0",
            2 * parts(score)[0],
        )
        for name, score in scores.items()
    ]
    return [claim.as_own(network == "compact") for claim in found]


def checks(study: Study) -> dict[str, Claim]:
    """Table 2 as a whole, and how much the sign of γ matters."""
    return collect(study, *(c for network in networks(study) for c in _checks(study, network)))


def differ(a: Tensor, b: Tensor) -> bool:
    """Whether two measurements of the same starts differ, by a paired t-test at the 5% level."""
    return bool(scipy.stats.ttest_rel(a.numpy(), b.numpy()).pvalue < 0.05)
