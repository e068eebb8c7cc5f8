"""What ``eqflow fit`` adds to an AnnData: velocities on every embedding, under keys that are ours."""

import shutil
from pathlib import Path
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from eqflow_fit.model import Flow
from eqflow_fit.names import listing
from eqflow_fit.space import WIDEST
from eqflow_fit.tables import Table, opened_anndata
from eqflow_fit.tables._single_cell import NO_STATE, names_in

Floats = NDArray[np.float64]
_NEIGHBOURS, _MOST_REFERENCES = 40, 10_000
_PHASES = "eqflow_phase", "eqflow_phase_sd"


def project(points: Tensor, velocities: Tensor, places: Tensor) -> Tensor:
    """Velocities on an embedding, through the linear map to it that fits each point's neighbours."""
    known = places.isfinite().all(1).nonzero()[:, 0]
    known = known[:: 1 + len(known) // _MOST_REFERENCES]
    x, y, parts = points[known], places[known], []
    for rows, rates in zip(points.split(1_024), velocities.split(1_024), strict=True):
        near = torch.cdist(rows, x).topk(min(_NEIGHBOURS, len(x)), largest=False).indices
        dx, dy = (each[near] - each[near].mean(1, keepdim=True) for each in (x, y))
        gram = dx @ dx.mT
        ridge = 0.02 * gram.diagonal(dim1=1, dim2=2).sum(1) + 1e-30
        gram += ridge[:, None, None] * torch.eye(near.shape[1])
        weights = torch.linalg.solve(gram, dx @ rates[..., None])
        parts.append((weights * dy).sum(1))
    return torch.cat(parts)


def write_copy(
    source: Path, target: Path, table: Table, flow: Flow, results: dict[str, Floats]
) -> tuple[str, list[str]]:
    """Copy an h5ad file, with this fit in place of any earlier one. Give its basis, and notices.

    ``results`` has a row for each cell: the fitted ``variables``, their ``rates``, the ``velocities``
    of the table's columns, and any ``phases``.
    """
    import h5py
    from anndata.io import write_elem

    with opened_anndata(source) as data:
        basis, obsm = _fitted_basis(data, table, results)
        obsm |= _on_embeddings(data, basis, table.usable, results)
        earlier = _of_earlier_fits(data.obsm)
        keys = (*data.obsm, *data.layers)
        theirs = [key for key in keys if key.startswith("velocity") and key not in earlier]
    if flow.determined and not theirs:  # scVelo plots this key unasked
        obsm[f"velocity_{basis}"] = obsm[f"eqflow_{basis}"]
    obs = dict(zip(_PHASES, results["phases"].T, strict=True)) if "phases" in results else {}
    record = {"format_version": 1, "determined": flow.determined, "method": flow.method}
    record |= {"doubts": " ".join(flow.summary["doubts"]), "obsm": list(obsm), "obs": list(obs)}
    shutil.copyfile(source, target)
    with h5py.File(target, "r+") as file:
        for group in ("obsm", "uns"):
            if group not in file:
                write_elem(file, group, {})
        for path in (*(f"obsm/{key}" for key in earlier), *(f"obs/{key}" for key in _PHASES)):
            file.pop(path, None)
        # Only the new columns: anndata reads some, such as nullable strings, that it will not write.
        for group, entries in {"obsm": obsm, "obs": obs}.items():
            for key, entry in entries.items():
                write_elem(file[group], key, np.ascontiguousarray(entry))
        write_elem(file["uns"], "eqflow", record)
        columns = [name for name in file["obs"].attrs["column-order"] if name not in _PHASES]
        file["obs"].attrs["column-order"] = [*columns, *obs]
    return basis, _notices(list(obsm), earlier, theirs, basis, flow.determined)


def _fitted_basis(
    data: Any, table: Table, results: dict[str, Floats]
) -> tuple[str, dict[str, Floats]]:
    """Velocities as wide as the fitted embedding, which is what scVelo's plots need."""
    key, names = table.reading["key"], table.names or []
    if key not in data.obsm or len(names) > WIDEST or key == "X_eqflow":
        return "eqflow", {"X_eqflow": results["variables"], "eqflow_eqflow": results["rates"]}
    basis, columns = key.removeprefix("X_"), names_in(data, key)
    wide = np.where(table.usable[:, None], np.zeros(len(columns)), np.nan)
    wide[:, [columns.index(name) for name in names]] = results["velocities"]
    return basis, {f"eqflow_{basis}": wide}


def _on_embeddings(
    data: Any, basis: str, usable: NDArray[np.bool_], results: dict[str, Floats]
) -> dict[str, Floats]:
    """The velocities on each other embedding of two or three columns."""
    variables, rates = (torch.from_numpy(results[name][usable]) for name in ("variables", "rates"))
    found, std = {}, variables.std(0)
    for key, part in data.obsm.items():
        is_a_map = hasattr(part, "file") and part.shape[1:] in ((2,), (3,))
        if is_a_map and key[:2] == "X_" and key[2:] != basis and not NO_STATE.search(key):
            found[f"eqflow_{key[2:]}"] = moved = np.full(part.shape, np.nan)
            places = torch.from_numpy(np.asarray(part, float)[usable])
            moved[usable] = project(variables / std, rates / std, places)
    return found


def _of_earlier_fits(obsm: dict[str, Any]) -> list[str]:
    """Keys with our name, and scVelo's where it still holds a copy of ours."""
    named = [key for key in obsm if key.startswith("eqflow_") or key == "X_eqflow"]
    twins = {key.replace("eqflow", "velocity", 1): key for key in named if key != "X_eqflow"}
    present = [(twin, key) for twin, key in twins.items() if twin in obsm]
    return named + [twin for twin, key in present if np.array_equal(obsm[twin], obsm[key], True)]


def _notices(
    keys: list[str], earlier: list[str], theirs: list[str], basis: str, determined: bool
) -> list[str]:
    notices = [f"velocities.h5ad is a copy of your file, with {listing(keys)} in obsm."]
    if theirs:
        notices.append(f"Its earlier {listing(theirs)} are as they were, and are not ours.")
    if earlier:
        notices.append(f"The copy replaces or removes {listing(earlier)} of an earlier fit.")
    shown = next((name for name in ("umap", "tsne") if f"eqflow_{name}" in keys), basis)
    call = f"scvelo.pl.velocity_embedding_stream(adata, basis={shown!r}, vkey='eqflow')"
    if determined:
        return [*notices, f"Plot it with {call}."]
    doubt = "Its uns['eqflow'] records that the flow is not determined."
    return [*notices, f"{doubt} {call} shows the guess."]
