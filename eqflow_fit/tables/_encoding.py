"""Bring a text file, however it was saved, to UTF-8 with one kind of line end."""

import codecs
import gzip
import re
from pathlib import Path

from eqflow_fit.tables._table import MAX_BYTES, TableError, check_size

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",  # begins as UTF-16's mark does, so it comes first
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CONTROLS = re.compile(rb"[\x00-\x08\x0e-\x19\x1c-\x1f]")
_STRAY_BYTES = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)
}


def read_text(path: Path, encoding: str | None) -> tuple[bytes, list[str]]:
    """The content, unpacked if it is gzip, and a notice if its encoding had to be assumed."""
    check_size(size=path.stat().st_size)
    content = path.read_bytes()
    if content.startswith(b"\x1f\x8b"):
        with gzip.open(path) as file:  # measure first: a small archive can fill the memory
            check_size(size=file.seek(MAX_BYTES + 1))
        content = gzip.decompress(content)
    content, notices = _as_utf8(content, encoding)
    head = content[:65536]
    if len(_CONTROLS.findall(head)) > 2 + 0.03 * len(head) or bytes(256) in content:
        raise TableError(
            "The file is binary or damaged. Save the table as CSV, TSV, xlsx, npy, npz or h5ad."
        )
    content = content.removeprefix(codecs.BOM_UTF8).removesuffix(b"\x1a").replace(b"\0", b" ")
    return content.replace(b"\r\n", b"\n").replace(b"\r", b"\n"), notices


def _as_utf8(content: bytes, encoding: str | None) -> tuple[bytes, list[str]]:
    if known := encoding or _wide_encoding(content[:4096]):
        try:
            return content.decode(known).encode(), []
        except LookupError:
            raise TableError(
                f"Unknown --encoding {known!r}. Try utf-8, cp1252, cp1251, shift_jis or gbk."
            ) from None
        except UnicodeError as error:
            raise TableError(
                f"The file is not whole {known} text ({error}). Copy it again, or give the right "
                "--encoding."
            ) from None
    try:
        if not content.isascii():
            content.decode()
        return content, []
    except UnicodeDecodeError:
        # Byte by byte, since a file edited on two systems is UTF-8 in part.
        text = content.decode(errors="surrogateescape")
        text = re.sub("[\udc80-\udcff]+", lambda stray: stray[0].translate(_STRAY_BYTES), text)
    return text.encode(), [
        "The file is not UTF-8, so it was read as Western European (cp1252). If names look wrong, "
        "give --encoding, such as cp1251, shift_jis or gbk."
    ]


def _wide_encoding(head: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding
    # In UTF-16, every other byte of a digit or separator is zero.
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 40:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None
