"""The names of columns, sheets and arrays, as they are compared, looked up and shown."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from difflib import get_close_matches
from itertools import accumulate, zip_longest

from eqflow_core.names import require_known

MOST_LISTED = 20
_PART = re.compile(r"(?i)[xyz]\d*|mean|sd|sem|n")
_UNNAMED = re.compile(r"^Unnamed: \d+_level.*")
_UNSEEN = re.compile(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff\ufeff\ufffe\uffff]")


def tidy(name: object) -> str:
    """One spelling for accents and spaces, without the control characters that SVG forbids."""
    return " ".join(_UNSEEN.sub(" ", unicodedata.normalize("NFC", str(name))).split())


def unique_names(header: Iterable[object]) -> list[str]:
    """Names for all columns: ``x3`` for a blank third one, ``a_2`` for a second ``a``."""
    written = [tidy(name) for name in header]
    reserved, copies = set(written), dict[str, int]()
    names = []
    for position, given in enumerate(written, 1):
        name = stem = given or f"x{position}"
        while name in copies or (name != given and name in reserved):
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
    cells = ([_UNNAMED.sub("", tidy(cell)) for cell in column[::-1]] for column in columns)
    names, *groups = map(list, zip(*cells, strict=True))
    for group in groups:
        if stand_alone(names):
            break
        spans: list[str] = list(accumulate(group, lambda left, cell: cell or left))
        keeps_first = names[0] and not _PART.fullmatch(names[0]) and names.count(names[0]) == 1
        for j in range(1 if keeps_first else 0, len(names)):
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
    shown, rest = ", ".join(repr(x[:80]) for x in names[:MOST_LISTED]), len(names) - MOST_LISTED
    return f"{shown} and {rest:,} more" if rest > 0 else shown


class TableError(ValueError):
    """A refusal that already names its cause and remedy, unlike a parser's own error."""


def matches(typed: str, known: Sequence[str]) -> list[int]:
    """Where a name is: as typed, or else ignoring spaces and letter case."""
    if typed.strip() in known:
        return [known.index(typed.strip())]
    wanted = tidy(typed).casefold()
    return [i for i, name in enumerate(known) if tidy(name).casefold() == wanted]


def find(flag: str, typed: str, known: Sequence[str]) -> int:
    """The index of what the user named, by its name or else by its position from 1."""
    found = matches(typed, known)
    if len(found) > 1:
        options = listing([known[i] for i in found])
        raise TableError(f"{flag} {typed!r} could be any of {options}. Match the letter case.")
    if found:
        return found[0]
    if typed.strip().isdecimal() and 1 <= int(typed) <= len(known):
        return int(typed) - 1
    if len(known) > MOST_LISTED:  # nobody wants to read 30,000 genes
        near = get_close_matches(typed.lower(), [name.lower() for name in known], 8, 0)
        known = [*(name for name in known if name.lower() in near), "..."]
    try:
        require_known(f"{flag} name", typed, known)
    except ValueError as error:
        raise TableError(str(error)) from None
    raise TableError(f"Unknown {flag} name {typed!r}.")


def counted(count: int, noun: str) -> str:
    """Such as "1 row" or "2,000 rows"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def only_table(kind: str, names: list[str], tables: list[str]) -> tuple[str, list[str]]:
    """The one sheet or array that holds a table, and a notice if there were others."""
    if len(names) == 1:
        return names[0], []
    if len(tables) == 1:
        return tables[0], [f"Read {tables[0]!r}, the only {kind} that holds a table of numbers."]
    if tables:
        raise TableError(f"Several {kind}s hold tables: {listing(tables)}. Choose one with --key.")
    raise TableError(
        f"No {kind} has two or more columns of numbers (found: {listing(names) or 'none'}). "
        "Save a table with a row for each snapshot and a column for each variable."
    )
