"""The two answers on each main claim: do we get the paper's result, and does it mean what the paper says?"""

from collections.abc import Mapping
from html import escape
from typing import NamedTuple

from eqflow_companion.chapters.claims import Claim
from eqflow_companion.chapters.main_claims import (
    MAIN,
    MARKS,
    NOT_JUDGED,
    NOT_REPRODUCED,
    PARTLY,
    REPRODUCED,
    MainClaim,
)
from eqflow_companion.chapters.wording import headline

HEADINGS = "The paper’s claim", "Do we get the paper’s result?", "Does it mean what the paper says?"
ANSWERS = {REPRODUCED: "Yes", PARTLY: "Partly", NOT_REPRODUCED: "No", NOT_JUDGED: "Not judged"}


class Answered(NamedTuple):
    """A main claim, with the measurements behind its two answers."""

    main: MainClaim
    test: Claim
    control: Claim


def answered(claims: Mapping[str, Claim]) -> list[Answered]:
    """The main claims among some. In a profile with no U-Nets, the compact networks stand in."""

    def find(id: str) -> Claim | None:
        return claims.get(id, claims.get(id.replace("turing.unet.", "turing.")))

    return [
        Answered(main, test, control)
        for main in MAIN
        if (test := find(main.test)) and (control := find(main.control))
    ]


def _answer(claim: Claim) -> str:
    words = f"{MARKS[claim.verdict]}\u00a0{ANSWERS[claim.verdict]}."
    return f"<strong>{words.strip()}</strong>"


def _row(main: MainClaim, test: Claim, control: Claim, in_chapter: bool, brief: bool) -> str:
    text = escape(main.text)
    claim = (
        f'<span id="{main.anchor}">{text}</span>'
        if in_chapter
        else f'<a href="../notebooks/{main.evidence}">{text}</a>'
    )
    ours = f'<span class="eq-number">{headline(test)}</span>'
    result = main.reads.format(ours=ours, paper=f"{test.paper or 0:g}")
    if test.own:
        result += " This is on our compact network, and not on the paper’s."
    if not brief or test.verdict == NOT_JUDGED:
        result += f" <small>{escape(test.why)}</small>"
    cells = (
        f"{claim} <small>(their {main.where})</small>",
        f"{_answer(test)} {result}",
        f"<em>{main.meaning}</em> {_answer(control)} {escape(control.why)}",
    )
    return f"<tr>{''.join(f'<td>{cell}</td>' for cell in cells)}</tr>"


def table(rows: list[Answered], in_chapter: bool = False, brief: bool = False) -> str:
    """Both answers side by side, as HTML. Outside its chapter, each claim links to its row there."""
    head = "".join(f"<th>{heading}</th>" for heading in HEADINGS)
    body = "".join(_row(*row, in_chapter, brief) for row in rows)
    return f'<table class="table eq-answers"><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>'
