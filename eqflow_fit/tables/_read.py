"""Tell a file's format from its content, and hand it to the right reader."""

import re
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from zipfile import ZipFile

from eqflow_fit.names import TableError
from eqflow_fit.tables._arrays import read_mat, read_npy, read_npz, read_r
from eqflow_fit.tables._fcs import read_fcs
from eqflow_fit.tables._frames import read_parquet
from eqflow_fit.tables._pictures import pictures_in, read_pictures
from eqflow_fit.tables._single_cell import (
    counts_in,
    matrix_file,
    read_anndata,
    read_folder,
    read_h5,
)
from eqflow_fit.tables._table import Request, Table, check_size, extra
from eqflow_fit.tables._text import opened, read_delimited
from eqflow_fit.tables._workbook import read_workbook

_FORMATS = "CSV, TSV, xlsx, Parquet, npy, npz, MATLAB, R, FCS, 10x or h5ad"
_SIGNATURES = {
    rb"\x93NUMPY": read_npy,
    rb"FCS[23]\.": read_fcs,
    rb"PAR1": read_parquet,
    rb"MATLAB \d": read_mat,
    rb"RD[XAB][23]\r?\n|[XB]\n\0*[\2\3]|A\s+[23]\s+\d{6}\s": read_r,
}
_ONE_TABLE = (read_delimited, read_npy, read_parquet, read_folder, read_h5, read_pictures)
_BINARY = (".xlsx", ".npy", ".npz", ".h5ad", ".h5", ".mat", ".fcs", ".parquet")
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


def read_table(
    path: str | Path,
    columns: Sequence[str] | None = None,
    *,
    order: str | None = None,
    key: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    transpose: bool | None = None,
    compensate: bool = True,
) -> Table:
    """The snapshots in a file, in a 10x folder, or in a folder of pictures.

    Arguments:
        path: The file. Text may be compressed with gzip, bzip2 or xz.
        columns: Names or positions from 1. By default, all that look like measurements.
        order: A column of numbers or times, or ``NAME=G1,S,G2`` for labels in that order.
        key: The sheet, array, FCS data set, layer or ``obsm`` key (``X`` for the matrix).
        encoding: The encoding of a text file.
        decimal: The decimal mark, ``.`` or ``,``.
        transpose: Whether the snapshots are the columns. By default, yes if the rows are plainly variables.
        compensate: Whether to apply an FCS file's spillover matrix.

    Raises:
        ValueError: With the cause and a remedy, if the file is unreadable, ambiguous or too large.
    """
    if decimal not in (None, ".", ","):
        raise TableError(f"--decimal must be . or , and not {decimal!r}.")
    try:
        path = Path(path).expanduser()
        path = (path.is_dir() and matrix_file(path)) or path
        if path.is_dir() and not pictures_in(path):
            raise ValueError(f"{path} is a folder with no pictures")
        if not (path.is_dir() or path.is_file()):
            raise ValueError(f"There is no file at {path}")
    except (OSError, ValueError) as error:
        raise TableError(f"{error}. Give the path of a {_FORMATS} file.") from None
    try:
        with warnings.catch_warnings(action="ignore"):
            reader = _reader(path)
            if key is not None and reader in _ONE_TABLE:
                raise TableError("The file holds only one table. Leave out --key.")
            request = Request(columns, order, key, encoding, decimal, transpose, compensate)
            return reader(path, request)
    except TableError as error:
        problem = str(error)
    except PermissionError:
        problem = "Permission is denied. Close any program that has it open, or change its rights."
    except MemoryError:
        problem = "It does not fit in memory. Save fewer rows or columns."
    except Exception as error:  # on a damaged file, the parsers raise almost anything
        raise TableError(
            f"Cannot read {path}. It seems damaged or cut short ({error!s:.300}). Copy or export it again."
        ) from error
    raise TableError(f"Cannot read {path}. {problem}")


def _reader(path: Path) -> Callable[[Path, Request], Table]:
    if path.is_dir():
        return read_pictures
    with opened(path) as file:
        start, suffix = file.read(1_024), path.suffix.lower()
    if not start:
        raise TableError("The file is empty. Export the table again.")
    for signature, reader in _SIGNATURES.items():
        if re.match(signature, start):
            return reader
    if suffix == ".mat" and 0 in start[:4] and bytes(2) in start[16:20]:
        return read_mat  # version 4, which has no signature
    if problem := foreign(path, start.removeprefix(b"\xef\xbb\xbf")):
        raise TableError(problem)
    if path.name.endswith((".mtx", ".mtx.gz")):
        return read_folder
    if start.startswith(b"\x89HDF"):
        with extra("h5py").File(path, "r") as file:
            return read_h5 if len(counts_in(file)) == 1 else read_anndata
    if start.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        with ZipFile(path) as archive:
            if "xl/workbook.xml" in archive.namelist():
                check_size(size=sum(member.file_size for member in archive.infolist()))
                return read_workbook
            if any(name.endswith(".npy") for name in archive.namelist()):
                return read_npz
        raise TableError(f"It is another kind of archive. Unpack it, or save it as {_FORMATS}.")
    if suffix in _BINARY and 0 in start:
        raise TableError(f"It does not begin as {suffix} files do. Copy it again, or export a CSV.")
    return read_delimited


def foreign(path: Path, start: bytes) -> str | None:
    """What a file that begins with ``start`` is and what to do, if it is a format that we know of."""
    for signature, suffixes, kind in _FOREIGN:
        if path.suffix.lower()[1:] in suffixes.split() or re.match(signature, start, re.DOTALL):
            return f"It is {kind}. To fit its numbers, export them as a table, such as CSV."
    return None
