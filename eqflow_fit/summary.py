"""What a fit found, as plain data and as text."""

from typing import Any

import torch
from torch import Tensor

from eqflow_fit.methods import criteria
from eqflow_fit.methods.findings import Coefficients
from eqflow_fit.methods.polynomials import written_sum
from eqflow_fit.methods.waves import excess_leak

Summary = dict[str, Any]
EITHER_WAY = "Snapshots fix neither the unit of time nor its direction: v and -v fit equally well."
NO_UNIT = "Snapshots do not fix the unit of time."
ASSUMPTION = "the rows are snapshots of one moving system in a steady state"


def verdict_as_data(doubts: list[criteria.Check]) -> Summary:
    """Whether a flow is determined, and the checks that it failed, in words and by id."""
    sentences, ids = [check.doubt for check in doubts], [check.id for check in doubts]
    return {"determined": not doubts, "doubts": sentences, "failed_checks": ids}


def direction_as_data(sign: int, source: str, note: str, reverse: bool) -> Summary:
    """The sign to give a field, where it came from, and a note for the user."""
    if reverse:
        sign, note = -sign, f"{note} It was then reversed, as you asked."
    return {"sign": sign, "source": source, "reversed": reverse, "note": note}


def preservation(
    points: Tensor, velocities: Tensor, rng: torch.Generator, spread: Tensor | None
) -> Summary:
    """How well the flow preserves rows that it never saw."""
    excess, chance = excess_leak(points, velocities, rng, spread)
    is_steady = excess <= max(criteria.STEADY.limit, chance)
    verdict = "well" if is_steady else "roughly" if excess < 0.4 else "poorly"
    return {
        "verdict": "unknown" if chance > 0.45 and excess < chance else verdict,
        "leak": excess,
        "chance": chance,
        "held_out_rows": len(points),
    }


def equations_as_data(
    names: list[str], labels: list[str], coefficients: Coefficients
) -> list[Summary]:
    """Each variable's equation, as text and term by term."""
    tables = torch.stack([coefficients.value, coefficients.low, coefficients.high], -1).tolist()
    found = []
    for name, table in zip(names, tables, strict=True):
        terms = [
            {"term": label, "coefficient": value, "low": low, "high": high}
            for label, (value, low, high) in zip(labels, table, strict=True)
            if value
        ]
        text = written_sum(
            (value, f"({abs(value):.4g} ± {high - value:.2g})", label)
            for label, (value, _, high) in zip(labels, table, strict=True)
        )
        found.append({"variable": name, "text": f"d{name}/dt = {text}", "terms": terms})
    return found


def diffusion_as_data(names: list[str], spread: Coefficients, std: Tensor) -> list[Summary]:
    """The diagonal of D in each variable's units, with 95% intervals."""
    found = spread.times(std**2)
    sizes = torch.stack([found.value, found.low, found.high]).clamp(min=0).abs()  # never -0
    rows = zip(names, *sizes.tolist(), strict=True)
    return [dict(zip(("variable", "value", "low", "high"), row, strict=True)) for row in rows]


def preservation_sentence(check: Summary) -> str:
    """The held-out check, in words."""
    if check["leak"] is None and check["verdict"] == "unknown":
        return "No check is made that it preserves the images, and a long run can drift from them."
    if check["leak"] is None:
        return f"It preserves held-out images {check['verdict']}."
    if check["verdict"] == "unknown":
        return f"{check['held_out_rows']:,} held-out rows are too few to tell if it preserves them."
    if check["verdict"] == "well" and check["chance"] > 0.15:
        return (
            f"It preserves {check['held_out_rows']:,} held-out rows well, as far as so few can show: "
            f"they would hide a leak of up to {check['chance']:.0%} of its speed."
        )
    how = "only roughly" if check["verdict"] == "roughly" else check["verdict"]
    return (
        f"It preserves {check['held_out_rows']:,} held-out rows {how}: "
        f"{check['leak']:.0%} of its speed would pile them up or thin them out."
    )


def terms_sentence(summary: Summary) -> str:
    """What is known of the terms of a determined flow. A saved flow may not say."""
    return {
        True: "Each half of the rows gives these same terms.",
        False: "The terms are not determined: others give much the same flow on these rows, so "
        "read no mechanism from them or from their intervals.",
        None: "",
    }[summary.get("terms_determined")]


def noise_sentence(summary: Summary) -> str:
    """The kind of noise that equations were fitted under."""
    if not (diffusion := summary.get("diffusion")):
        return "The scatter is read as error of measurement." if "noise" in summary else ""
    sizes = ", ".join(f"{each['value']:.3g} for {each['variable']}" for each in diffusion)
    return f"Noise drives the system: these equations are its drift, and D is {sizes}."


def constraint_sentence(summary: Summary) -> str:
    """A warning if the columns obey an equation to rounding."""
    if not summary.get("constraint"):
        return ""
    return (
        f"Every row obeys {summary['constraint']}, to rounding. If the columns were computed to do so, "
        "as a sine and a cosine are, their shape is no evidence of motion."
    )


def describe(summary: Summary) -> str:
    """A summary as a few lines of text."""
    lines = [f"Method: {summary['method']}. {summary['reason']}"]
    if summary["determined"]:
        lines.append(f"The flow is determined, if {ASSUMPTION}. No check can show that they are.")
        lines += filter(None, [constraint_sentence(summary)])
    else:
        lines.append(" ".join(["The flow is not determined by the snapshots.", *summary["doubts"]]))
    if summary["equations"]:
        lead = "Equations" if summary["determined"] else "One candidate, not to be relied on"
        lines.append(f"{lead} (± gives 95% intervals):")
        lines += [f"  {equation['text']}" for equation in summary["equations"]]
        if summary["determined"]:
            lines += filter(None, [terms_sentence(summary), noise_sentence(summary)])
    lines += [preservation_sentence(summary["preservation"]), summary["direction"]["note"]]
    if summary.get("phase"):
        sure = summary["determined"]
        lines.append("Each row has a phase on the cycle." if sure else "Any phase is a guess.")
    return "\n".join(lines + summary["notices"])
