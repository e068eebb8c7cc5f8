"""Stored results are not taken on trust: a sample of each kind is computed again."""

import math
from collections.abc import Callable
from pathlib import Path

from torch import Tensor

from eqflow_companion.store.kinds import KINDS, kind_of

# Takes a stored result. The call that it returns gives some numbers computed afresh, and as stored.
Sample = Callable[[dict[str, Tensor]], Callable[[], tuple[Tensor, Tensor]] | None]


class Checks:
    """Checks the first result of each kind, and keeps the largest difference found in ``gaps``.

    The chapters of one build divide the kinds among them, by leaving marks in a ``shared`` folder.
    """

    def __init__(self, shared: Path | None = None) -> None:
        self.gaps: dict[str, float] = {}
        self._shared, self._seen = shared, set[str]()

    def run(self, path: Path, stored: dict[str, Tensor], sample: Sample) -> None:
        """Check the result from ``path``, if none of its kind has been.

        Raises:
            RuntimeError: If the sample differs by more than the kind's tolerance.
        """
        name, compare = kind_of(path.name), sample(stored)
        if not (compare and name in KINDS and self._is_first(name)):
            return
        kind, gap = KINDS[name], _gap(*compare())
        if gap > kind.tolerance:
            self._seen.remove(name)  # so that running the cell again does not pass
            raise RuntimeError(
                f"{path} disagrees with a fresh computation of {kind.sample}: they differ by "
                f"{gap:.3g}, and {kind.tolerance:g} is allowed. Run `eqflow book --recompute` to make "
                "the stored results again, and later builds will use yours. If you changed the code, raise "
                "this result's version."
            )
        self.gaps[name] = gap

    def _is_first(self, kind: str) -> bool:
        if kind in self._seen:
            return False
        self._seen.add(kind)
        try:
            if self._shared:
                (self._shared / kind).touch(exist_ok=False)
        except FileExistsError:
            return False
        return True


def _gap(fresh: Tensor, stored: Tensor) -> float:
    """The largest difference. A value that is undefined in both agrees, and in one alone does not."""
    fresh, stored = fresh.double().cpu(), stored.double()
    gaps = (fresh - stored).abs().nan_to_num(math.inf).where(~(fresh.isnan() & stored.isnan()), 0)
    return float(gaps.max())
