"""Find the names of columns, sheets and arrays."""

from collections.abc import Sequence
from difflib import get_close_matches

from eqflow_core.names import require_known
from eqflow_fit.names import MOST_LISTED, listing, tidy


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
