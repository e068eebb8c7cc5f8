"""Bring a table with its variables in rows, or a long one, to a row for each snapshot."""

import re
from collections.abc import Sequence
from contextlib import suppress
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from eqflow_fit.names import TableError, listing, unique_names
from eqflow_fit.tables._measurements import INDEX, TIME, TIME_NAME, Columns, flaws
from eqflow_fit.tables._table import Floats

_GENE_HEADING = re.compile(
    r"(?i)(gene|probe|transcript|feature|protein|ensembl|entrez|hgnc|symbol|id_ref|orf|locus).*"
)
_GENE = re.compile(
    r"ENS[A-Z]*\d{8,}.*|\w+_at|AT\dG\d+|Y[A-P][LR]\d{3}[CW]|(FBgn|WBGene|ILMN_|[NX]M_)\d+.*|(?i:gene.?\d+)"
)
_FAMILIAR_GENE = re.compile(
    r"(?i)actb|gapdh|rp[ls]\d+a?|mt-\w+|cdk\d|ccn[abde]\d|mcm\d|per\d|top2a|pcna"
)
_SAMPLE = re.compile(
    r"(?i)(.*[ _.-])?((cell|sample|gsm|[sde]rr|zt|ct|rep)[ _.-]?\d+|[acgt]{10,}).*"
)
_ANNOTATION = re.compile(
    r"(?i)start|end|(gene.?)?length|chr\w*|strand|(entrez|gene).*id|entrez|index|dim_0"
)
_TIME_ROW = re.compile(rf"{TIME_NAME.pattern}|(?-i:t)( ?[(\[].*)?")
_VARIABLE_HEADING = re.compile(
    r"(?i)(variable|marker|gene|protein|feature|channel|species|parameter|measure|key"
    r"|readout|analyte|assay|metric|quantity|reporter|sensor)s?(.?(name|id))?"
)
_VALUE_HEADING = re.compile(r"(?i)values?|levels?|readings?|measurements?")


class Arranged(NamedTuple):
    """Columns with a row for each snapshot, and what was done to get them."""

    columns: Columns
    notices: list[str]
    transposed: bool = False


def arranged(columns: Columns, transpose: bool | None, names: Sequence[str] | None) -> Arranged:
    """The table, transposed or pivoted if that is asked for or plainly needed.

    Wanted ``names`` that are already columns show that it is not.
    """
    if transpose is False or (not transpose and names and names[0] in columns):
        return Arranged(columns, [])
    return _transposed(columns, bool(transpose)) or _pivoted(columns) or Arranged(columns, [])


def _transposed(columns: Columns, asked: bool) -> Arranged | None:
    first, numeric = next(iter(columns), ""), _numeric(columns)
    texts = [name for name, cells in columns.items() if cells.dtype.kind in "OUST"]
    heading = first if _GENE_HEADING.fullmatch(first) else next(iter(texts), "")
    samples = [name for name in numeric if name != heading and not _ANNOTATION.fullmatch(name)]
    if len(samples) < (1 if asked else 4):
        return None
    labels = [str(label).removesuffix(".0") for label in columns.get(heading, ())]
    labels = labels if 2 * len(set(labels)) > len(labels) else []
    values = np.stack([columns[name] for name in samples], 1, dtype=np.float64)
    names, rows = labels or [""] * len(values), values
    is_named_row = len(samples) > len(labels) and any(label[:1].isalpha() for label in labels)
    if is_named_row and (_TIME_ROW.fullmatch(heading) or _VARIABLE_HEADING.fullmatch(heading)):
        with suppress(ValueError):  # a first row of times may have been taken for the header
            rows, names = np.vstack([np.array(samples, float), values]), ["time", *labels]
    times = (rows[i] for i, name in enumerate(names) if name and _TIME_ROW.fullmatch(name))
    in_time = any((np.diff(row) >= 0).mean() > 0.9 for row in times)
    if not (asked or in_time or _genes_in_rows(heading, labels, samples, values)):
        return None
    notice = f"Transposed the table: its {len(samples):,} columns are the snapshots."
    return Arranged(dict(zip(unique_names(names), rows, strict=True)), [notice], True)


def _are(pattern: re.Pattern[str], labels: Sequence[str]) -> bool:
    return 2 * sum(bool(pattern.fullmatch(label)) for label in labels[:2_000]) > len(labels[:2_000])


def _are_genes(labels: Sequence[str]) -> bool:
    return _are(_GENE, labels) or len(set(filter(_FAMILIAR_GENE.fullmatch, labels))) >= 3


def _genes_in_rows(heading: str, labels: list[str], names: list[str], values: Floats) -> bool:
    """Whether the rows' ``labels`` and the columns' ``names`` plainly say so. A doubt is refused."""
    if _are_genes(names) or _are(_SAMPLE, labels):
        return False
    # Genes differ widely in level, and samples do not.
    with np.errstate(all="ignore"):
        rows, columns = (np.log1p(np.nan_to_num(values).mean(axis)).std() for axis in (1, 0))
    tall = len(values) > len(names) >= 12
    levels, samples = tall and rows > 2 * columns and not (values < 0).any(), _are(_SAMPLE, names)
    if labels and (_are_genes(labels) or _GENE_HEADING.fullmatch(heading) or (samples and levels)):
        return True
    is_counts = len(values) > 5 * len(names) and np.array_equal(values, values.round())
    if (tall and (samples or levels)) if labels else (levels and is_counts):
        raise TableError(
            f"The {len(values):,} rows may be genes and the {len(names):,} columns samples. If so, "
            "give --transpose, and if each row is a snapshot, --no-transpose."
        )
    return False


def _pivoted(columns: Columns) -> Arranged | None:
    """A table is long if one column holds values, one names them, and the rest tell snapshots apart."""
    numeric = _numeric(columns)
    named = [name for name in columns if _VARIABLE_HEADING.fullmatch(name)]
    markers = named or [name for name in reversed(columns) if name not in numeric]
    if not markers or len(columns) > 30 or (size := len(columns[markers[0]])) < 20:
        return None
    reasons = flaws(columns)
    measured = [name for name in numeric if name not in reasons and name not in named]
    varied = [name for name in measured if len(np.unique(columns[name])) > 0.7 * size]
    beside = [name for name in varied if not _VALUE_HEADING.fullmatch(name)] if varied[1:] else []
    if beside == varied != [] and not named:  # as for the coordinates of labelled tracks
        return None
    varied = [name for name in varied if name not in beside] or varied
    codes = {name: _codes(cells) for name, cells in columns.items()}
    for value, marker in product(varied or measured[::-1][:3], markers):
        kinds = codes[marker].max() + 1
        first = np.unique(codes[marker], return_index=True)[1][codes[marker]]
        keys = [
            name
            for name in columns
            if name not in (value, *beside)
            and (codes[name] != codes[name][first]).any()  # unlike a marker's unit
            and (name not in reasons or reasons[name] in (TIME, INDEX) or name not in numeric)
            and codes[name].max() < size - 1  # unlike a row number
        ]
        labels = [name for name in keys if name not in measured]
        if named and _snapshots(codes, [marker, *labels]).max() == size - 1:
            keys = labels  # which suffice, so any other numbers are notes on the values
        rows = _snapshots(codes, keys, 0.9 * size)
        count, filled = rows.max() + 1, len(np.unique(rows * kinds + codes[marker]))
        if kinds < 2 or filled < 0.6 * count * kinds or (count < kinds and not named):
            continue
        if len(varied) > 1 and filled == size:
            raise TableError(
                f"This is a long table with a row for each {marker!r}, and any of {listing(varied)} "
                "could be its values. Keep one or, to fit the rows as they are, give --no-transpose."
            )
        if filled == size:
            return _widened(columns, value, marker, keys, (rows, codes[marker]))
        if value.casefold() == "value" or (beside and value not in beside):
            raise TableError(
                f"This is a long table, but no column tells which values of {marker!r} make one "
                "snapshot. Add such a column or, to fit the rows as they are, give --no-transpose."
            )
    return None


def _snapshots(codes: Columns, keys: list[str], enough: float = np.inf) -> NDArray[np.intp]:
    """A number for each combination of the keys. Past ``enough`` of them, it spares the sorting."""
    rows = 0 * next(iter(codes.values()))
    for name in keys:
        if rows.max() < enough:
            rows = _codes(rows * len(rows) + codes[name])
    return rows


def _widened(
    columns: Columns, value: str, marker: str, keys: list[str], places: tuple[Any, Any]
) -> Arranged:
    """Put each value at its place, a row and a column. The ``keys`` follow as labels."""
    rows, kinds = (np.unique(each, return_index=True)[1] for each in places)
    wide = np.full((len(rows), len(kinds)), np.nan)
    wide[places] = columns[value]
    names = unique_names([str(each).removesuffix(".0") for each in columns[marker][kinds]] + keys)
    cells = [*wide.T, *(columns[name][rows].astype(object) for name in keys)]
    notice = (
        f"Pivoted the long table to a column for each {marker!r} and a row for each {listing(keys)}. "
        f"The results have these {len(rows):,} rows, in order of first appearance."
    )
    return Arranged(dict(zip(names, cells, strict=True)), [notice])


def _numeric(columns: Columns) -> list[str]:
    return [name for name, cells in columns.items() if cells.dtype.kind in "fiu"]


def _codes(cells: NDArray[Any]) -> NDArray[np.intp]:
    """A number for each different cell, in order of first appearance."""
    _, first, codes = np.unique(cells.astype(str) if cells.dtype == object else cells, True, True)
    return first.argsort().argsort()[codes]
