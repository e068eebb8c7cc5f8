"""The names of columns, as they are compared and shown."""

import unicodedata
from collections.abc import Iterable, Sequence

MOST_LISTED = 20


def tidy(name: object) -> str:
    """One spelling for accents and spaces."""
    return " ".join(unicodedata.normalize("NFC", str(name)).replace("\ufeff", "").split())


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


def listing(names: Sequence[str]) -> str:
    """Some names in quotes, and a count of the rest."""
    rest = len(names) - MOST_LISTED
    return ", ".join(repr(name[:80]) for name in names[:MOST_LISTED]) + (
        f" and {rest:,} more" if rest > 0 else ""
    )
