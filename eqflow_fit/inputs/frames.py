"""Turn what users hold into a matrix of numbers: arrays, tensors, data frames and AnnData."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from eqflow_fit.inputs import columns as rules
from eqflow_fit.inputs.arrays import as_tensor
from eqflow_fit.names import listing, unique_names


@dataclass(frozen=True)
class Table:
    """A dense or sparse ``matrix``, the ``names`` of its columns, and how it was read."""

    matrix: Any
    names: list[str] | None
    notices: list[str] = field(default_factory=list)
    reading: dict[str, Any] = field(default_factory=dict)

    def select(self, names: Sequence[str]) -> "Table":
        """Some of the columns, in this order."""
        places = {name: place for place, name in enumerate(self.names or ())}
        if missing := [name for name in names if name not in places]:
            raise ValueError(
                f"The flow needs the columns [{listing(missing)}]. The table has {listing(list(places))}."
            )
        if list(names) == self.names:
            return self
        return replace(self, matrix=self.matrix[:, [places[n] for n in names]], names=list(names))


def named_columns(x: Any) -> dict[str, np.ndarray] | None:
    """The columns of any data frame, a labelled row, or a mapping of arrays. Else ``None``."""
    if isinstance(x, Mapping) or hasattr(x, "iloc"):
        pairs = [(str(name), cells) for name, cells in x.items()]
    elif fields := getattr(getattr(x, "dtype", None), "names", None):
        pairs = [(name, x[name]) for name in fields]
    elif hasattr(x, "collect_schema") or hasattr(x, "columns"):
        import narwhals

        frame = narwhals.from_native(x).lazy().collect()
        pairs = [(name, frame[name].to_numpy()) for name in frame.columns]
    else:
        return None
    names = [name for name, _ in pairs]
    names = names if len(set(names)) == len(names) else unique_names(names)
    return {name: _cells(cells) for name, (_, cells) in zip(names, pairs, strict=True)}


def _cells(cells: Any) -> np.ndarray:
    is_nullable = hasattr(cells, "iloc") and cells.dtype.kind in "fiu"
    return cells.to_numpy(np.float64, na_value=np.nan) if is_nullable else np.asarray(cells)


def _stacked(columns: dict[str, np.ndarray], names: Sequence[str]) -> Table:
    Table(np.empty((0, len(columns))), list(columns)).select(names)
    if other := [name for name in names if columns[name].dtype.kind not in "fiubc"]:
        raise ValueError(f"The columns [{listing(other)}] are not numbers. Drop or convert them.")
    stack = np.stack([columns[name] for name in names], -1) if names else np.empty((0, 0))
    return Table(as_tensor(stack), list(names))


def _anndata(x: Any, names: Sequence[str] | None, key: str | None) -> Table:
    keys = [*["X"] * (x.isbacked or x.X is not None), *x.obsm]

    def labels(key: str) -> list[str]:
        if key == "X" or hasattr(x.obsm[key], "columns"):
            return list(map(str, x.var_names if key == "X" else x.obsm[key].columns))
        return [f"{key.removeprefix('X_')}_{j + 1}" for j in range(x.obsm[key].shape[1])]

    usual, embeddings = rules.usual_embedding({name: each.shape for name, each in x.obsm.items()})
    if key is None and names:
        key = next((k for k in [usual, *keys[:1], *embeddings] if names[0] in labels(k)), None)
        key = key or ("obs" if names[0] in x.obs else None)
    if key == "obs":
        return replace(read(x.obs, names), reading={"key": key})
    key = next((each for each in (key or usual, f"X_{key}") if each in keys), None)
    if key is None:
        raise ValueError(f"The AnnData has no such matrix. Choose key= from {listing(keys)}.")
    values = x.X if key == "X" else x.obsm[key]
    values = values.to_memory() if hasattr(values, "to_memory") else values
    matrix = values.tocsr() if hasattr(values, "tocsr") else as_tensor(np.asarray(values))
    notices = [f"Read {key!r}. With key= you can choose from {listing(keys)}."] * (key != "X")
    table = Table(matrix, unique_names(labels(key)), notices, {"key": key})
    return table.select(names) if names else table


def transposed(x: Any, columns: dict[str, np.ndarray], transpose: bool | None) -> Table | None:
    """The table with its rows as columns, if that is asked for or plainly needed."""
    texts = [name for name, cells in columns.items() if cells.dtype.kind in "OUST"]
    first, index = next(iter(columns), ""), getattr(x, "index", None)
    if heading := next(iter([first] if rules.names_genes(first) else texts), None):
        labels = [str(label).removesuffix(".0") for label in columns[heading]]
    else:
        heading = str(getattr(index, "name", None) or "")
        is_labelled = hasattr(x, "iloc") and (index.dtype.kind == "O" or rules.names_genes(heading))  # type: ignore[union-attr]
        labels = list(map(str, index)) if is_labelled else []  # type: ignore[arg-type]
    labels = labels if 2 * len(set(labels)) > len(labels) else []
    samples = [
        name
        for name, cells in columns.items()
        if cells.dtype.kind in "fiu" and name != heading and not rules.ANNOTATION.fullmatch(name)
    ]
    values = _stacked(columns, samples).matrix
    if not (transpose or rules.genes_in_rows(heading, labels, samples, values.numpy())):
        return None
    notice = f"Transposed the table: its {len(samples):,} columns are the snapshots."
    return Table(values.T, unique_names(labels) if labels else None, [notice], {"transposed": True})


def read(
    x: Any,
    names: Sequence[str] | None = None,
    key: str | None = None,
    transpose: bool | None = False,
) -> Table:
    """The columns with these ``names``, or else those that look like measurements."""
    if isinstance(x, Table):
        return x
    if hasattr(x, "var_names"):
        return _anndata(x.T if transpose else x, names, key)
    if (columns := named_columns(x)) is None:
        matrix: Any = x if hasattr(x, "tocsr") else as_tensor(x)
        matrix = matrix.T if transpose else matrix
        return Table(matrix.tocsr() if hasattr(x, "tocsr") else matrix, None)
    if transpose is not False and (table := transposed(x, columns, transpose)):
        return table.select(names) if names else table
    if names:
        return _stacked(columns, names)
    left_out: dict[str, list[str]] = {}
    for name, cells in columns.items():
        kind = cells.dtype.kind
        reason = rules.TIME if kind in "mM" else None if kind == "c" else "text"
        if reason := rules.flaw(cells.astype(float), name) if kind in "fiu" else reason:
            left_out.setdefault(reason.replace("--order", "order="), []).append(name)
    if len(columns) > rules.WIDEST:  # components ignore them, and they get a velocity of zero
        left_out.pop(rules.CONSTANT, None)
    dropped = {name for group in left_out.values() for name in group}
    notices = [f"Left out {listing(group)}: {reason}." for reason, group in left_out.items()]
    return replace(_stacked(columns, [n for n in columns if n not in dropped]), notices=notices)
