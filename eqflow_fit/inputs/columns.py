"""Tell measurements from times and identifiers, and samples from genes. Files and tables share this."""

import re
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

WIDEST = 100  # columns; more are reduced to components
Floats = NDArray[np.float64]
EMPTY, CONSTANT, INDEX = "empty", "constant", "an index or identifier"
TIME = "a time stamp, which can set the direction of the flow if you give it as --order"
_UNIT = r"([ _.]?(s|ms|us|sec|min|h|hours?|days?|id|no|number|index)| ?[(\[].*)?"
_TIME = re.compile(
    rf"((elapsed|rel\w*)[ _.]?)?(time|frames?|date|datetime|time[ _]?(stamp|point|step)|seconds?"
    rf"|position_t|x_value){_UNIT}",
    re.IGNORECASE,
)
_MAYBE_TIME = re.compile(
    rf"(t|s|ms|sec|min|h|hours?|days?|step|slice|sample){_UNIT}", re.IGNORECASE
)
_INDEX = re.compile(
    r"(?i:#|no\.?|nr\.?|row|idx|(.*[ _.])?(id|index)|row[ _.]?(no|number|names?)|track|particle|label)"
    r"|.*[a-z](ID|Id)|(?i:(cell|image|track|sample|object)(id|number))"
)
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
ANNOTATION = re.compile(r"(?i)start|end|(gene.?)?length|chr\w*|strand|(entrez|gene).*id|entrez")


def flaw(values: Floats, name: str, unnamed_first: bool = False) -> str | None:
    """Why a column of numbers is no measurement, if it is not."""
    present = values[np.isfinite(values)]
    if not len(present):
        return EMPTY
    if 2 * len(present) < len(values):
        return "gaps in most rows"
    steps, whole = np.diff(present), bool((present == present.round()).all())
    if not steps.any():
        return CONSTANT
    if _TIME.fullmatch(name) or (_MAYBE_TIME.fullmatch(name) and (steps >= 0).mean() > 0.9):
        return TIME
    counts = len(present) >= 10 and present[0] in (0, 1) and (steps == 1).all()
    if (
        unnamed_first
        or counts
        or name.startswith("Unnamed: 0")
        or (whole and _INDEX.fullmatch(name))
    ):
        return INDEX
    if len(present) < 20:
        return None
    # A clock ticks evenly, even if it starts again for each track. A sorted measurement does not.
    tick = np.median(steps)
    exact, rough = (np.mean(abs(steps - tick) <= share * abs(tick)) for share in (0.02, 0.5))
    restarts = present[1:][steps < 0]
    if tick > 0 and (
        exact > 0.7 and (whole or len(set(restarts)) < 2) if len(restarts) else rough > 0.7
    ):
        return TIME
    runs = 1 + np.count_nonzero(steps)
    is_sparse = np.mean(present == 0) > 0.7  # such as a gene that one cell expresses
    return (
        INDEX
        if whole and not is_sparse and runs == len(np.unique(present)) <= len(present) / 3
        else None
    )


def _are(pattern: re.Pattern[str], labels: Sequence[str]) -> bool:
    return 2 * sum(bool(pattern.fullmatch(label)) for label in labels[:2_000]) > len(labels[:2_000])


def _are_genes(labels: Sequence[str]) -> bool:
    return _are(_GENE, labels) or len(set(filter(_FAMILIAR_GENE.fullmatch, labels))) >= 3


def names_genes(heading: str) -> bool:
    """Whether a column's heading says that it holds the names of genes."""
    return bool(_GENE_HEADING.fullmatch(heading))


def genes_in_rows(
    heading: str, labels: Sequence[str], names: Sequence[str], values: Floats
) -> bool:
    """Whether a table must be transposed, from its rows' ``labels`` and its columns' ``names``.

    Raises:
        ValueError: If it looks so, but not plainly.
    """
    if len(names) < 4 or _are_genes(names) or _are(_SAMPLE, labels):
        return False
    # Genes differ widely in level, and samples do not.
    with np.errstate(all="ignore"):
        rows, columns = (np.log1p(np.nan_to_num(values).mean(axis)).std() for axis in (1, 0))
    tall = len(values) > len(names) >= 12
    levels, samples = tall and rows > 2 * columns and not (values < 0).any(), _are(_SAMPLE, names)
    if labels and (_are_genes(labels) or names_genes(heading) or (samples and levels)):
        return True
    is_counts = len(values) > 5 * len(names) and np.array_equal(values, values.round())
    if (tall and (samples or levels)) if labels else (levels and is_counts):
        raise ValueError(
            f"The {len(values):,} rows may be genes and the {len(names):,} columns samples. If so, "
            "give --transpose, and if each row is a snapshot, --no-transpose. In Python, pass "
            "transpose=True or False."
        )
    return False


def usual_embedding(shapes: dict[str, tuple[int, ...]]) -> tuple[str, list[str]]:
    """What to fit in an AnnData with these ``obsm`` shapes, and all its embeddings."""
    embeddings = [
        key
        for key, shape in shapes.items()
        if len(shape) == 2 and shape[1] > 1 and not key.startswith(("velocity_", "eqflow_"))
    ]
    only = embeddings[0] if len(embeddings) == 1 else "X"
    return "X_pca" if "X_pca" in embeddings else only, embeddings
