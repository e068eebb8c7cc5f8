"""Claims as tables: the two answers on each main claim, lists of measurements, and the paper's grids."""

from collections.abc import Mapping
from html import escape

import pandas as pd

from eqflow_companion.chapters.claims import Claim
from eqflow_companion.chapters.main_claims import (
    MAIN,
    NOT_JUDGED,
    NOT_REPRODUCED,
    PARTLY,
    REPRODUCED,
    MainClaim,
)
from eqflow_companion.chapters.wording import number, title

Claims = Mapping[str, Claim]
Answered = tuple[MainClaim, Claim, Claim]  # a main claim, its test and its control
MARKS = {REPRODUCED: "✓", PARTLY: "≈", NOT_REPRODUCED: "✗", NOT_JUDGED: ""}
LEGEND = (
    "The paper's values are in brackets. The marks say whether ours reproduce them: ✓ yes, ≈ partly, "
    "✗ no. The [scorecard](06_discussion.ipynb) has the rules."
)
_HEADINGS = (
    "The paper’s claim",
    "Do we get the paper’s result?",
    "Does it mean what the paper says?",
)
_OUR_TESTS = {
    REPRODUCED: "passes our own test",
    PARTLY: "partly passes our own test",
    NOT_REPRODUCED: "fails our own test",
}
_ANSWERS = {REPRODUCED: "Yes", PARTLY: "Partly", NOT_REPRODUCED: "No", NOT_JUDGED: "Not judged"}


def answered(claims: Claims) -> list[Answered]:
    """The main claims among some. In a profile with no U-Nets, the compact networks stand in."""

    def find(id: str) -> Claim | None:
        return claims.get(id, claims.get(id.replace("turing.unet.", "turing.")))

    return [
        (main, test, control)
        for main in MAIN
        if (test := find(main.test)) and (control := find(main.control))
    ]


def _answer(claim: Claim) -> str:
    words = f"{MARKS[claim.verdict]}\u00a0{_ANSWERS[claim.verdict]}.".strip()
    return f"<strong>{words}</strong> {escape(claim.why)}"


def _row(main: MainClaim, test: Claim, control: Claim, in_chapter: bool) -> str:
    if in_chapter:
        claim = f'<span id="{main.anchor}">{escape(main.text)}</span>'
    else:
        claim = f'<a href="../notebooks/{main.chapter}.ipynb#{main.anchor}">{escape(main.text)}</a>'
    result = _answer(test)
    if test.own:
        result += " This run used our compact network, and not the paper’s."
    cells = (
        f"{claim} <small>({main.where} of the paper)</small>",
        result,
        f"<em>{main.meaning}</em> {_answer(control)}",
    )
    return f"<tr>{''.join(f'<td>{cell}</td>' for cell in cells)}</tr>"


def answers(rows: list[Answered], in_chapter: bool = False) -> str:
    """Both answers side by side, as HTML. Outside its chapter, each claim links to its row there."""
    head = "".join(f"<th>{heading}</th>" for heading in _HEADINGS)
    body = "".join(_row(*row, in_chapter) for row in rows)
    return f'<table class="table eq-answers"><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>'


def ours(claim: Claim) -> str:
    """Our mean and standard deviation."""
    return number(claim.measured, claim.spread, claim.n)


def _theirs(claim: Claim) -> str:
    given = (claim.paper, claim.paper_spread)
    return "\u00a0±\u00a0".join(f"{each:g}" for each in given if each is not None) or "–"


def _verdict(claim: Claim) -> str:
    if claim.verdict == NOT_JUDGED:
        return claim.verdict
    words = _OUR_TESTS[claim.verdict] if claim.own else claim.verdict
    rule = f"By the “{claim.rule}” rule. {claim.limit}"
    return f"**{MARKS[claim.verdict]}\u00a0{words}**<br><small>{rule}</small>"


def listed(claims: Claims) -> pd.DataFrame:
    """A row for each claim, with its id in ``results.json``."""
    return pd.DataFrame(
        {
            "Measurement": f"{claim.statement}<br><small>`{claim.id}`, "
            f"n\u00a0=\u00a0{claim.n:,}</small>",
            "Verdict": _verdict(claim),
            "Ours": ours(claim),
            "Paper": _theirs(claim),
        }
        for claim in claims.values()
    )


def _place(claim: Claim) -> tuple[str, str]:
    """The paper's row and column for an id ``table.row.column``. Those of the U-Nets name them too."""
    _, row, column = claim.id.split(".")
    return "training_free" if row == "unet" else row.removeprefix("unet_"), column


def grid(claims: Claims) -> pd.DataFrame:
    """The cells of one of the paper's tables, laid out as they are there."""
    rows: dict[str, dict[str, str]] = {}
    for claim in claims.values():
        row, column = _place(claim)
        cell = f"{MARKS[claim.verdict]}\u00a0{ours(claim)}<br><small>({_theirs(claim)})</small>"
        cell = cell.replace("\u00a0±\u00a0", "±").strip()
        rows.setdefault(row, {"Field": f"**{title(row)}**"})[title(column)] = cell
    return pd.DataFrame(rows.values()).fillna("")


def as_csv(claims: Claims) -> str:
    """The same claims with a row for each cell."""
    frame = pd.DataFrame(vars(claim) for claim in claims.values())
    frame[["row", "column"]] = [_place(claim) for claim in claims.values()]
    columns = ["id", "row", "column", "measured", "spread", "paper", "paper_spread", "verdict"]
    return frame[columns].to_csv(index=False)
