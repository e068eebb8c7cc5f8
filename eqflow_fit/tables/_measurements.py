"""Tell measurements from times, identifiers, error bars and codes."""

import re
from collections import defaultdict
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from eqflow_fit.names import listing
from eqflow_fit.space import WIDEST
from eqflow_fit.tables._table import Floats

Columns = dict[str, NDArray[Any]]
EMPTY, CONSTANT, INDEX, TEXT = "empty", "constant", "an index or identifier", "text or labels"
TIME = "a time stamp, which can set the direction of the flow if you give it as --order"
_UNIT = r"([ _.]?([munp]?s|sec|min|h|hours?|days?|id|no|number|index|idx)| ?[(\[#].*)?"
TIME_NAME = re.compile(
    rf"(?i)(# ?|(elapsed|rel\w*)[ _.]?)?(time|frames?|date|datetime|time[ _]?(stamp|point|step)"
    rf"|seconds?|position_t|x_value|(dec(imal)?[ _.]?)?(year|yr)|yy(yy)?|month|week|doy"
    rf"|day[ _]?of[ _]?year|date[ _]?num|m?jd|julian[ _]?(day|date)"
    rf"|(unix|posix|epoch|utc)([ _]?time(stamp)?)?)([ _.]?utc)?{_UNIT}"
)
_MAYBE_TIME = re.compile(rf"(?i)(t|s|ms|sec|min(utes?)?|h|hours?|days?|step|slice|sample){_UNIT}")
_INDEX = re.compile(
    r"(?i:#|no\.?|nr\.?|row|(.*[ _.])?(id|index|idx)|row[ _.]?(no|number|names?)|track|particle|label)"
    r"|.*[a-z](ID|Id)|(?i:(cell|image|track|sample|object)(id|number))|coords|\.\.\.1|level_0"
    r"|(?i:(?!n_|num)(.*[ _.])?((meta|sub)?clusters?|ident|(leiden|louvain|k.?means|snn_res).*)"
    r"|clust\w*[ _.](labels?|no|number|(res.?)?\d\.\d+)|phenograph|flowsom|(cell.?)?type|class|group"
    r"|batch|condition|rep(licate)?|trial|run|subject|animal|individual|donor|well|plate)"
)
_WORD = re.compile(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])|[^\W_A-Za-z]+")
_CONFIDENCE = re.compile(r"\b(likelihood|conf(idence)?|score|prob(ability)?|visibility|presence)\b")
_CONFIDENCE_LETTER = re.compile(r"(?<= )[cp]$|^[cp](?= \d)")
_CONFIDENCE_IN_ALL = re.compile(
    r"(instance|tracking|box) (score|conf\w*)|confidence|likelihood|quality"
)
_BOUND = r"(ci (95 )?)?(upper|lower|lo|hi|low|high)( (limit|ci|bound))?|ci( 95)?"
_SPREAD = re.compile(rf"\b(std? ?(dev|err(or)?)|std|sd|sem?|cv|{_BOUND})\b")
_ERROR = re.compile(r"\b(err(or)?|ncams|sig(ma)?|σ|unc\w*|var(iance)?|delta|δ|e)\b|^[des](?=\w$)")
_COUNT, _NINES = re.compile(r"\bn\b"), re.compile(r"-?9\.9+e.*|-9|-?9{2,}(\.9+)?")
_MASS_CYTOMETER = re.compile(
    r"(event|cell) length|center|offset|width|residual|(bc separation|mahalanobis|bead) dist|.*bckg.*"
)
_DATE = re.compile(r"(1[89]|20)\d\d(0[1-9]|1[0-2])(([012]\d|3[01])([0-5]\d){0,3})?(\.\d+)?")


def flaws(columns: Columns, transposed: bool = False) -> dict[str, str]:
    """The columns that are no measurements, each with the reason."""
    words = {name: " ".join(_WORD.findall(name)).lower() for name in columns}
    known, found = set(words.values()) - {""}, dict[str, str | None]()
    quality = [name for name in columns if _MASS_CYTOMETER.fullmatch(words[name])]
    is_cytof = len(quality) > 3 or any(words[name].startswith("event") for name in quality)
    for name, cells in columns.items():
        if is_cytof and name in quality:
            found[name] = "a mass cytometer's measure of quality"
        elif cells.dtype.kind not in "fiuc":
            found[name] = TIME if cells.dtype.kind in "mM" or TIME_NAME.fullmatch(name) else TEXT
        elif transposed and len(columns) > WIDEST:  # genes have any names, and may rise steadily
            found[name] = TIME if TIME_NAME.fullmatch(name) else None
        elif cells.dtype.kind != "c":
            values = cells.astype(float, copy=False)
            found[name] = _flaw(values, name) or _about_another(words[name], values, known)
            found[name] = found[name] or (INDEX if _are_row_numbers(name, columns) else None)
    return {name: reason for name, reason in found.items() if reason}


def remarks(reasons: Mapping[str, str], kept: Columns) -> list[str]:
    """Notices on what was left out, and on ``kept`` columns that could be either counts or codes."""
    groups = defaultdict[str, list[str]](list)
    for name, reason in reasons.items():
        groups[reason].append(name)
    notices = [f"Left out {listing(group)}: {reason}." for reason, group in groups.items()]
    heads = [(name, cells[:1_000]) for name, cells in kept.items() if len(kept) <= WIDEST]
    few = [name for name, cells in heads if len(set(cells)) <= min(20, len(cells) / 5)]
    if 0 < len(few) < len(kept):
        remedy = "Leave out any codes with --columns."
        notices.append(f"Fitted {listing(few)}, with few values. {remedy}")
    return notices


def _about_another(name: str, values: Floats, known: Collection[str]) -> str | None:
    """A confidence or an error bar is named as its measurement is, but for one word."""

    def beside(word: re.Pattern[str], *others: str) -> bool:
        siblings = (" ".join(word.sub(other, name).split()) for other in others)
        return bool(word.search(name)) and any(sibling in known for sibling in siblings)

    if (
        (beside(_CONFIDENCE, "x") and beside(_CONFIDENCE, "y"))
        or (beside(_CONFIDENCE_LETTER, "y") and not (abs(values - 0.6) > 0.6).any())
        or (_CONFIDENCE_IN_ALL.fullmatch(name) and any("x" in other.split() for other in known))
    ):
        return "a tracker's confidence"
    if (
        beside(_SPREAD, "", "mean", "avg", "median")
        or (beside(_ERROR, "", "mean", "x") and not (values < 0).any())
        or beside(_COUNT, "mean", "sd", "sem", "cv")
        or (re.fullmatch(r"(sd|sem)( \d+)?", name) and name.split()[0] in known)
    ):
        return "the spread or sample size of another column"
    return None


def _are_row_numbers(name: str, columns: Columns) -> bool:
    """R reads the row numbers of an earlier save back as X, however they were shuffled or sampled."""
    values = columns[name]
    partner = name.translate(str.maketrans("xX1", "yY2"))  # which makes it a coordinate
    if re.fullmatch(r"X\.\d+", name) or (name in ("X", "x", "V1") and partner not in columns):
        return _are_distinct_counts(values, np.inf)
    # Under any name, a shuffled count. Where several columns are, they are ranks.
    shuffled = (_are_distinct_counts(cells, len(cells)) for cells in columns.values())
    return _are_distinct_counts(values, len(values)) and sum(shuffled) == 1


def _are_distinct_counts(values: NDArray[Any], most: float) -> bool:
    if values.dtype.kind not in "fiu" or len(values) < 10:
        return False
    are_counts = 0 <= values.min() < values.max() <= most and (values == values.round()).all()
    return bool(are_counts) and len(np.unique(values)) == len(values)


def missing_codes(values: Floats) -> tuple[Floats, list[str]]:
    """The values with NaN for codes such as -999, and those codes.

    A code is a column's extreme, recurs, and lies apart from a continuum of other values: by more than
    their whole range or, if it is written with nines, by a twentieth of it. Zero is never one.
    """
    found: dict[str, None] = {}
    for reduce in (np.fmin.reduce, np.fmax.reduce) * 2:  # twice, as one code may hide another
        ends = reduce(values, initial=np.nan)
        for j in np.flatnonzero(((values == ends).sum(0) > 1) & (ends != 0) & np.isfinite(ends)):
            is_nines = bool(_NINES.fullmatch(code := f"{ends[j]:.7g}"))
            # Among many columns of counts, one will end at 99 by chance.
            if values.shape[1] > WIDEST and not (is_nines and ends[j] == reduce(ends)):
                continue
            rest = values[np.isfinite(values[:, j]) & (values[:, j] != ends[j]), j]
            gap = abs(rest - ends[j]).min(initial=np.inf)
            if len(set(rest[:1_000])) > 12 and gap > np.ptp(rest) * (0.05 if is_nines else 1):
                values = values if found else values.copy()
                values[values[:, j] == ends[j], j], found[code] = np.nan, None
    return values, list(found)


def _is_a_calendar(values: Floats, steps: Floats) -> bool:
    """Dates such as 20240131, seconds since 1970, or a part of a date that counts up and starts again."""
    low, high = values.min(), values.max()
    if all(_DATE.fullmatch(f"{value:.15g}") for value in values[:: 1 + len(values) // 200]):
        return True
    if any(low / unit > 8e8 and high / unit < 2.2e9 for unit in (1, 1e3, 1e6, 1e9)):
        return bool((steps >= 0).mean() > 0.9 or high - low < low / 10)
    restarts = (values[1:] == low) & (values[:-1] >= 0.85 * high)
    counts = ((steps == 0) | (steps == 1) | restarts).mean() > 0.98 and restarts.any()
    return bool(counts and low in (0, 1) and 6 <= high <= 366)


def _flaw(values: Floats, name: str) -> str | None:
    """Why a column of numbers is no measurement, if it is not."""
    present = values[np.isfinite(values)]
    if not len(present):
        return EMPTY
    if 2 * len(present) < len(values):
        return "gaps in most rows"
    steps, whole = np.diff(present), bool((present == present.round()).all())
    if not steps.any():
        return CONSTANT
    if TIME_NAME.fullmatch(name) or (_MAYBE_TIME.fullmatch(name) and (steps >= 0).mean() > 0.9):
        return TIME
    counts = len(present) >= 10 and present[0] in (0, 1) and (steps == 1).all()
    if counts or name.startswith("Unnamed: 0") or (whole and _INDEX.fullmatch(name)):
        return INDEX
    if len(present) < 20:
        return None
    if _is_a_calendar(present, steps):
        return TIME
    # Time rises in even steps, even if it starts again for each track. A sorted measurement does not.
    tick = np.median(steps)
    exact, rough = (np.mean(abs(steps - tick) <= share * abs(tick)) for share in (0.02, 0.5))
    restarts = present[1:][steps < 0]
    is_even = exact > 0.7 and (whole or len(set(restarts)) < 2) if len(restarts) else rough > 0.7
    if tick > 0 and is_even:
        return TIME
    runs = 1 + np.count_nonzero(steps)
    is_sparse = np.mean(present == 0) > 0.7  # such as a gene that one cell expresses
    in_runs = runs <= len(present) / 3 and runs == len(np.unique(present))
    return INDEX if whole and not is_sparse and in_runs else None
