"""What ``eqflow fit`` adds to an AnnData: velocities on every embedding, under keys that are ours."""

from pathlib import Path

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from eqflow_fit.tables import contents

Floats = NDArray[np.float64]
_NEIGHBOURS, _MOST_REFERENCES = 40, 10_000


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
        weights = torch.linalg.solve(
            gram + ridge[:, None, None] * torch.eye(near.shape[1]), dx @ rates[..., None]
        )
        parts.append((weights * dy).sum(1))
    return torch.cat(parts)


def entries(
    file: Path,
    basis: str,
    own: dict[str, Floats],
    usable: NDArray[np.bool_],
    variables: Tensor,
    rates: Tensor,
) -> tuple[dict[str, Floats], list[str]]:
    """The ``obsm`` entries to add, and notices. ``own`` holds the velocities in the fitted ``basis``."""
    keys, maps = contents(file)
    obsm, std = dict(own), variables.std(0)
    for name, places in maps.items():
        if name not in (basis, "eqflow"):
            obsm[f"eqflow_{name}"] = np.full(places.shape, np.nan)
            obsm[f"eqflow_{name}"][usable] = project(
                variables / std, rates / std, torch.from_numpy(places[usable])
            )
    theirs = [key for key in keys if key.startswith("velocity")]
    if not theirs:
        obsm[f"velocity_{basis}"] = own[f"eqflow_{basis}"]
    notices = [
        f"velocities.h5ad is a copy of your file, with {', '.join(map(repr, obsm))} in obsm."
    ]
    if theirs:
        notices.append(
            f"Its earlier {', '.join(map(repr, theirs))} are as they were, and are not ours."
        )
    if replaced := [key for key in obsm if key in keys]:
        notices.append(
            f"In the copy, {', '.join(map(repr, replaced))} replace those of an earlier fit."
        )
    shown = next((name for name in ("umap", "tsne") if name in maps), basis)
    notices.append(
        f"Plot it with scvelo.pl.velocity_embedding_stream(adata, basis={shown!r}, vkey='eqflow')."
    )
    return obsm, notices
