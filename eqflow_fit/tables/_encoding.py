"""Bring a text file, however it was saved, to UTF-8 with one kind of line end."""

import bz2
import codecs
import gzip
import io
import lzma
import re
from pathlib import Path
from typing import Any

from eqflow_fit.tables._table import MAX_BYTES, TableError, check_size

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",  # begins as UTF-16's mark does, so it comes first
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_PACKED: dict[bytes, Any] = {rb"\x1f\x8b": gzip.open, rb"BZh\d": bz2.open, rb"\xfd7zX": lzma.open}
_CONTROLS = re.compile(rb"[\x00-\x08\x0e-\x19\x1c-\x1f]")
_STRAY_BYTES = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)
}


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
    content, notices = _as_utf8(unpacked(path), encoding)
    head = content[:65536].partition(bytes(256))[0]
    if content[:1] == b"\0" or len(_CONTROLS.findall(head)) > 2 + 0.03 * len(head):
        raise TableError("It is in a binary format that eqflow does not know. Export it as CSV.")
    if bytes(256) in content:
        raise TableError("It is damaged: part of the text is blank bytes. Copy or export it again.")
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
