"""One way to refuse a name."""

from collections.abc import Collection
from difflib import get_close_matches


def require_known(kind: str, name: object, known: Collection[str]) -> None:
    """Raise a ``ValueError`` that offers the nearest valid name, unless ``name`` is known."""
    if isinstance(name, str) and name in known:
        return
    typed = str(name).lower()
    lowered = {option.lower(): option for option in known}
    nearest = [option for option in lowered if typed and typed in option]
    nearest = nearest or get_close_matches(typed, lowered, n=1, cutoff=0.4)
    hint = f" Did you mean {lowered[nearest[0]]!r}?" if nearest else ""
    raise ValueError(f"Unknown {kind} {name!r}.{hint} Choose from: {', '.join(known)}.")
