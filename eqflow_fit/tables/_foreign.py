"""Formats that are not read, and how to get a table out of each."""

import re
from pathlib import Path

# How the content begins, the suffixes, and what the format is.
_FOREIGN = (
    (rb".*<GraphPadPrismFile", "pzfx pzf prism", "a Prism project, whose File menu has Export"),
    (rb"\xd0\xcf\x11\xe0", "", "an old .xls workbook, or has a password. Save it as plain .xlsx"),
    (rb"PK.*opendocument", "xlsb numbers", "another kind of workbook. Save it as .xlsx"),
    (rb"\x80[\2-\5]", "pt", "a pickle, which is unsafe to load. Save it with numpy.save"),
    (rb"Octave-1|# Created by Octave", "", "in Octave's own format. Save it with -v7"),
    (rb"\$FL[23]|<stata_dta", "dta sas7bdat xpt jmp", "an SPSS, Stata, SAS or JMP file"),
    (rb"ARROW1|FEA1", "", "a Feather file. Save it as Parquet"),
    (rb"CDF[\1\2\5]", "nc", "a NetCDF file. Open it with xarray"),
    (rb"....CORD", "xtc trr edr gro pdb", "a molecular dynamics file. Compute distances or angles"),
    (rb"TDSm|ABF[ 2]", "c3d edf bdf wav nwb", "an instrument's binary recording"),
    (rb"SQLite format", "", "an SQLite database"),
    (rb"%PDF|\x89PNG|\xff\xd8\xff|II\*\0|MM\0\*", "", "a PDF or a picture"),
    (rb"(?i)\s*<(\?xml|!doctype|html|table)", "", "an XML or HTML document"),
    (rb'\s*(\{\s*"|\[\s*[{\[])', "", "JSON. Open it with pandas.read_json"),
)


def foreign(path: Path, start: bytes) -> str | None:
    """What a file that begins with ``start`` is and what to do, if it is a format that we know of."""
    for signature, suffixes, kind in _FOREIGN:
        if path.suffix.lower()[1:] in suffixes.split() or re.match(signature, start, re.DOTALL):
            return f"It is {kind}. To fit its numbers, export them as a table, such as CSV."
    return None
