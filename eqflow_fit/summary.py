"""What a fit found, as plain data and as text."""

from typing import Any

import torch

from eqflow_fit.methods.checks import excess_leak
from eqflow_fit.methods.findings import Coefficients, Findings

Summary = dict[str, Any]
EITHER_WAY = "Snapshots fix neither the unit of time nor its direction: v and -v fit equally well."


def preservation(findings: Findings, rng: torch.Generator) -> Summary:
    """How well the flow preserves rows that it never saw."""
    excess, chance = excess_leak(*findings.held_out, rng)
    verdict = "well" if excess < max(0.15, chance) else "roughly" if excess < 0.4 else "poorly"
    return {
        "verdict": "unknown" if chance > 0.45 and excess < chance else verdict,
        "leak": excess,
        "chance": chance,
        "held_out_rows": len(findings.held_out[0]),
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
    lines += [preservation_sentence(summary["preservation"]), summary["direction"]["note"]]
    lines += ["Each row has a phase on the cycle."] * bool(summary.get("phase"))
    return "\n".join(lines + summary["notices"])
