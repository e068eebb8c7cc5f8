"""What simulators write around their rows: names in comments, logs, and a header for each restart."""

import re

from eqflow_fit.inputs.labels import TableError

_FIELDS = re.compile(
    r"(?im)^(?:#! FIELDS|#\$LABELS|# ?(?:fields|columns):|ITEM: ATOMS) +([a-z]\S*[ ,\t]+\S.*)"
)
_LEGEND = re.compile(r'(?m)^@ *(?:s|legend string )(\d+)(?: legend)? +"(.*)"')
_AXIS = re.compile(r'(?m)^@ *[xy]axis +label +"(.*)"')
_ASIDES = re.compile(r"(?m)^ITEM: (?!ATOMS)(?s:.*?)(?=^ITEM: ATOMS|\Z)|^(?:[#@&]|ITEM: ).*")
_AROUND_THERMO = re.compile(rb"(?ms)(?:\A|^Loop time).*?(?=^ *Step |\Z)|^WARNING[^\n]*")


def commented_names(content: bytes) -> tuple[bytes, list[str]]:
    """The rows alone, on their own lines, and any names that PLUMED, GROMACS or LAMMPS put aside."""
    if content.startswith(b"LAMMPS ("):
        return _AROUND_THERMO.sub(lambda aside: b"\n" * aside[0].count(b"\n"), content), []
    head = content[:100_000].decode(errors="ignore")
    if not (_FIELDS.search(head) or re.search(r"(?m)^@ *(TYPE |title |[xy]axis |s\d+ )", head)):
        return content, []
    text = content.decode()
    fields = {tuple(line.split("," if "," in line else None)) for line in _FIELDS.findall(text)}
    legends, axes = dict.fromkeys(_LEGEND.findall(text)), _AXIS.findall(text)
    if len(fields) > 1 or len(dict(list(legends))) < len(legends):
        raise TableError("Its columns change part of the way down. Save each part as its own file.")
    # Without legends, the one series is named by its axis.
    series = [(axes or [""])[0], *(name for _, name in legends)] if legends else axes[:2]
    rows = _ASIDES.sub(lambda aside: "\n" * aside[0].count("\n"), text)
    return rows.encode(), list(fields.pop()) if fields else series


def without_repeats(content: bytes, above: list[bytes]) -> tuple[bytes, int]:
    """Blank the lines ``above`` the data where appended tables repeat them, and count the repeats."""
    lines = [line for line in above if re.search(rb"[A-Za-z\x80-\xff]", line)]
    if not lines or not (repeats := content.count(b"\n" + lines[-1] + b"\n")):
        return content, 0
    return re.sub(b"(?m)^(?:" + b"|".join(map(re.escape, lines)) + b")$", b"", content), repeats
