"""The names of columns, as they are compared and shown."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from itertools import accumulate, zip_longest

MOST_LISTED = 20
_PART = re.compile(r"(?i)[xyz]\d*|mean|sd|sem|n")
_UNSEEN = re.compile(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff\ufeff\ufffe\uffff]")


def tidy(name: object) -> str:
    """One spelling for accents and spaces, without the control characters that SVG forbids."""
    return " ".join(_UNSEEN.sub(" ", unicodedata.normalize("NFC", str(name))).split())


def unique_names(header: Iterable[object]) -> list[str]:
    """Names for all columns: ``x3`` for a blank third one, ``a_2`` for a second ``a``."""
    written = [tidy(name) for name in header]
    reserved, copies = set(written), dict[str, int]()
    names = []
    for position, own in enumerate(written, 1):
        name = stem = own or f"x{position}"
        while name in copies or (name != own and name in reserved):
            copies[stem] = copies.get(stem, 1) + 1
            name = f"{stem}_{copies[stem]}"
        copies[name] = 1
        names.append(name)
    return names


def joined_names(rows: Sequence[Sequence[object]]) -> list[str]:
    """One name for each column from rows of names, using as few of the upper ones as will do.

    >>> joined_names([["", "a", "", "b", ""], ["Time", "Mean", "SD", "Mean", "SD"]])
    ['Time', 'a', 'a_SD', 'b', 'b_SD']
    """
    columns = zip_longest(*rows, fillvalue="")
    cells = [
        [re.sub(r"^Unnamed: \d+_level.*", "", tidy(cell)) for cell in each] for each in columns
    ]
    names, *groups = (list(row) for row in reversed(list(zip(*cells, strict=True))))
    for group in groups:
        if stand_alone(names):
            break
        spans: list[str] = list(accumulate(group, lambda left, cell: cell or left))
        own = 1 if names[0] and not _PART.fullmatch(names[0]) and names.count(names[0]) == 1 else 0
        for j in range(own, len(names)):
            if group[j] or (spans[j] and names[j]):
                names[j] = re.sub("(?i)_(mean)?$", "", f"{spans[j]}_{names[j]}")
    return names


def stand_alone(names: Sequence[str]) -> bool:
    """Whether names need no row above them, as blanks, repeats and parts such as x or Mean do."""
    filled = [name for name in names if name]
    parts = sum(bool(_PART.fullmatch(name)) for name in filled)
    has_blanks = "" in names[1 : max((j for j, name in enumerate(names) if name), default=0)]
    return len(set(filled)) == len(filled) and parts < 2 and not has_blanks


def listing(names: Sequence[str]) -> str:
    """Some names in quotes, and a count of the rest."""
    rest = len(names) - MOST_LISTED
    return ", ".join(repr(name[:80]) for name in names[:MOST_LISTED]) + (
        f" and {rest:,} more" if rest > 0 else ""
    )
