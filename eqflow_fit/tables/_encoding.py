"""Bring a text file, however it was saved, to UTF-8 with one kind of line end."""

import bz2
import codecs
import gzip
import io
import lzma
import re
from pathlib import Path
from typing import Any

from charset_normalizer import from_bytes

from eqflow_fit.tables._table import MAX_BYTES, TableError, check_size

_ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252"]
_TRY = "If names look wrong, give --encoding, such as utf-8, cp1251, shift_jis or gbk."
_PACKED: dict[bytes, Any] = {rb"\x1f\x8b": gzip.open, rb"BZh\d": bz2.open, rb"\xfd7zX": lzma.open}
_CONTROLS = re.compile(rb"[\x00-\x08\x0e-\x19\x1c-\x1f]")


def opened(path: Path) -> Any:
    """A file to read bytes from, unpacked if it is compressed."""
    with path.open("rb") as file:
        start = file.read(4)
    return next((way for mark, way in _PACKED.items() if re.match(mark, start)), open)(path, "rb")


def unpacked(path: Path) -> bytes:
    """The content of a file that may be compressed."""
    with opened(path) as file:  # measure first: a small archive can fill the memory
        is_plain = isinstance(file, io.BufferedReader)
        check_size(size=path.stat().st_size if is_plain else file.seek(MAX_BYTES + 1))
        file.seek(0)
        return bytes(file.read())


def read_text(path: Path, encoding: str | None) -> tuple[bytes, list[str]]:
    """The content, and a notice if its encoding had to be assumed."""
    try:
        among = [codecs.lookup(encoding).name] if encoding else _ENCODINGS
    except LookupError:
        raise TableError(f"Unknown --encoding {encoding!r}. {_TRY}") from None
    found = from_bytes(unpacked(path), cp_isolation=among, threshold=10).best()
    content = str(found).encode() if found else b"\0"
    head = content[:65536].partition(bytes(256))[0]
    if content[:1] == b"\0" or len(_CONTROLS.findall(head)) > 2 + 0.03 * len(head):
        raise TableError(
            f"It is in a binary format that eqflow does not know, or is not whole "
            f"{encoding or 'Unicode'} text. Export it as CSV. {_TRY}"
        )
    if bytes(256) in content:
        raise TableError("It is damaged: part of the text is blank bytes. Copy or export it again.")
    content = content.removeprefix(codecs.BOM_UTF8).removesuffix(b"\x1a").replace(b"\0", b" ")
    is_assumed = found and found.encoding == "cp1252" and not (encoding or content.isascii())
    notice = f"The file is not UTF-8, so it was read as Western European (cp1252). {_TRY}"
    return content.replace(b"\r\n", b"\n").replace(b"\r", b"\n"), [notice] if is_assumed else []
