"""What a fit found, as plain data and as text."""

from typing import Any

import torch
from torch import Tensor

from eqflow_fit.methods.checks import excess_leak
from eqflow_fit.methods.findings import Coefficients

Summary = dict[str, Any]
EITHER_WAY = "Snapshots fix neither the unit of time nor its direction: v and -v fit equally well."
NO_UNIT = "Snapshots do not fix the unit of time."


def preservation(
    points: Tensor, velocities: Tensor, rng: torch.Generator, spread: Tensor | None
) -> Summary:
    """How well the flow preserves rows that it never saw."""
    excess, chance = excess_leak(points, velocities, rng, spread)
    verdict = "well" if excess < max(0.15, chance) else "roughly" if excess < 0.4 else "poorly"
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
        found.append({"variable": name, "text": f"d{name}/dt = {_sum(terms)}", "terms": terms})
    return found


def diffusion_as_data(names: list[str], spread: Coefficients, std: Tensor) -> list[Summary]:
    """The diagonal of D in each variable's units, with 95% intervals."""
    own = spread.times(std**2)
    rows = zip(
        names, own.value.tolist(), own.low.clamp(min=0).tolist(), own.high.tolist(), strict=True
    )
    return [dict(zip(("variable", "value", "low", "high"), row, strict=True)) for row in rows]


def _sum(terms: list[Summary]) -> str:
    parts = [
        f"{'+-'[term['coefficient'] < 0]} ({abs(term['coefficient']):.4g} ± "
        f"{term['high'] - term['coefficient']:.2g})" + f" {term['term']}" * (term["term"] != "1")
        for term in terms
    ]
    return " ".join(parts).removeprefix("+ ") or "0"


def preservation_sentence(check: Summary) -> str:
    """The held-out check, in words."""
    if check["leak"] is None:
        return f"It preserves held-out images {check['verdict']}."
    if check["verdict"] == "unknown":
        return f"{check['held_out_rows']:,} held-out rows are too few to tell if it preserves them."
    if check["verdict"] == "well" and check["chance"] > 0.15:
        return (
            f"It preserves {check['held_out_rows']:,} held-out rows well, as far as so few can show: "
            f"they would hide a leak of up to {check['chance']:.0%} of its speed."
        )
    return (
        f"It preserves {check['held_out_rows']:,} held-out rows {check['verdict']}: "
        f"{check['leak']:.0%} of its speed would pile them up or thin them out."
    )


def terms_sentence(summary: Summary) -> str:
    """What is known of the terms of a determined flow. Older files do not say."""
    return {
        True: "Each half of the rows gives these same terms.",
        False: "The terms are not determined: others give much the same flow on these rows, so "
        "read no mechanism from them or from their intervals.",
        None: "",
    }[summary.get("terms_determined")]


def noise_sentence(summary: Summary) -> str:
    """The kind of noise that equations were fitted under."""
    if not summary.get("diffusion"):
        return "The scatter is read as error of measurement." * ("noise" in summary)
    sizes = ", ".join(
        f"{each['value']:.3g} for {each['variable']}" for each in summary["diffusion"]
    )
    return f"Noise drives the system: these equations are its drift, and D is {sizes}."


def advice(summary: Summary) -> list[str]:
    """What to try after a fit that is not determined."""
    is_wide, doubts = summary["variables"][0] == "PC1", " ".join(summary["doubts"])
    ideas = {
        "Use the method auto, which can single out a flow.": (
            summary["method"] in ("neural", "training-free")
        ),
        "Collect more snapshots: a cycle needs hundreds, and equations thousands.": (
            summary["rows"] < 2_000
        ),
        "Name the columns that are known to cycle (--genes).": is_wide,
        "Fit one condition or batch at a time. A change that goes one way needs times, or a "
        "method for trajectories.": "gap" in doubts or "jump" in doubts or "clumps" in doubts,
        "Fit only the variables that you expect to act on each other (--columns), and any that "
        "drives them.": not is_wide and not summary.get("images"),
        "If the values are amounts that span decades, take logarithms (--log1p).": not (
            summary["log1p"] or summary.get("arcsinh") or summary.get("images")
        ),
    }
    return [idea for idea, applies in ideas.items() if applies]


def describe(summary: Summary) -> str:
    """A summary as a few lines of text."""
    lines = [f"Method: {summary['method']}. {summary['reason']}"]
    if summary["determined"]:
        lines.append("The flow is determined by the snapshots, within this method's assumptions.")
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
