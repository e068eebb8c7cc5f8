"""Find what to fit in an AnnData, in memory or in its file."""

import re
from collections.abc import Sequence
from typing import Any

from eqflow_fit.inputs.labels import TableError, find, matches
from eqflow_fit.names import listing, unique_names

# Keys of obsm that hold where cells lie, or an earlier fit, and not what the cells are like
NO_STATE = re.compile(r"(?i)spatial|coord|position|centroid|location|(\b|_)(xyz?|pos|eqflow)(\b|_)")


def parts_of(data: Any) -> dict[str, Any]:
    """What a key can name: the matrix, the ``obsm`` entries, the layers and ``obs``."""
    layers = {f"layers/{name}": data.layers[name] for name in data.layers if name}
    parts = {"X": data.X, **data.obsm, **layers, "obs": data.obs}
    return {key: part for key, part in parts.items() if getattr(part, "shape", None)}


def names_in(data: Any, key: str) -> list[str]:
    """The names of a part's columns."""
    part = data.obs if key == "obs" else data.obsm.get(key)
    if part is None or hasattr(part, "columns"):
        return unique_names(getattr(part, "columns", data.var_names))
    return [f"{key.removeprefix('X_')}_{j + 1}" for j in range(part.shape[-1])]


def choose_part(data: Any, key: str | None, columns: Sequence[str] | None) -> tuple[str, list[str]]:
    """The key of the part to read, and a notice if there was a choice."""
    parts = parts_of(data)
    if key is not None:
        keys, bare = list(parts), key.strip().removeprefix("X_").removeprefix("x_")
        spellings = (key, f"X_{bare}", bare, f"layers/{key.strip()}")
        return keys[find("--key", next((k for k in spellings if matches(k, keys)), key), keys)], []
    keys = [key for key, part in parts.items() if len(part.shape) == 2 and part.shape[1] > 1]
    keys = [key for key in keys if key != "obs" and not key.startswith(("velocity_", "eqflow_"))]
    embeddings = [key for key in keys if key in data.obsm and not NO_STATE.search(key)]
    key = "X_pca" if "X_pca" in keys else embeddings[0] if len(embeddings) == 1 else "X"
    if columns and not all(name.strip().isdecimal() for name in columns):
        # Genes mean X, umap_1 means X_umap, and a score means obs.
        places = (place for place in (key, *keys, "obs") if place in parts)
        key = next((place for place in places if matches(columns[0], names_in(data, place))), key)
    if key not in parts:
        remedy = f"Choose from {listing(keys)} with --key." if keys else "Save it with its data."
        raise TableError(f"There is no matrix X. {remedy}")
    others = [other for other in keys if other != key]
    return key, [f"Read {key!r}. With --key you can choose {listing(others)}."] if others else []
