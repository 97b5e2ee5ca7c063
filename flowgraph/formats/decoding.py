"""Bytes to text, however the file was saved."""

from __future__ import annotations

import codecs
import re
from pathlib import Path

from flowgraph.errors import InputTypeError, ModelError, TooLargeError
from flowgraph.saving import file_error

# A file is held in memory several times over while it is parsed.
MAX_BYTES = 200 * 2**20
_SAMPLE_BYTES = 200  # a line or two, enough to tell UTF-16
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)


def read_bytes(path: Path) -> bytes:
    try:
        with open(path, "rb") as file:
            content = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise file_error(path, "read", error) from None
    if len(content) > MAX_BYTES:
        raise TooLargeError(
            f"{path} is larger than {MAX_BYTES // 2**20} MB; build the graph in Python, "
            "or pass a SciPy sparse matrix to fg.read"
        )
    return content


def read_text(path: Path, encoding: str | None = None) -> str:
    """The file's text, with \\n for every kind of line end."""
    if not isinstance(encoding, str | None):
        raise InputTypeError(f"the encoding is a name such as 'utf-8', not {encoding!r:.60}")
    content = read_bytes(path)
    encoding = encoding or encoding_of(content, path)
    try:
        text = content.decode(encoding)
    except LookupError:
        raise ModelError(f"there is no encoding {encoding!r}; try 'utf-8' or 'cp1252'") from None
    except UnicodeError as error:
        line = content.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise ModelError(
            f"{path}, line {line}: this is not {encoding} text; save the file as UTF-8, "
            "or pass encoding=..."
        ) from None
    text = re.sub("\r\r\n|\r\n?", "\n", text.lstrip("\ufeff").rstrip("\x1a\0"))
    if "\0" in text:
        raise ModelError(
            f"{path} is not a text file; if it is a workbook, give it the suffix .xlsx"
        )
    return text


def encoding_of(content: bytes, path: Path) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if content.startswith(mark):
            return encoding
    # In UTF-16 every second byte of Latin text is 0. Half of that is proof enough.
    head = content[:_SAMPLE_BYTES]
    odd_zeros, even_zeros = head[1::2].count(0), head[::2].count(0)
    if max(odd_zeros, even_zeros) > len(head) / 4:
        return "utf-16-le" if odd_zeros > even_zeros else "utf-16-be"
    try:
        content.decode("utf-8")
    except UnicodeDecodeError:
        pass
    else:
        return "utf-8"
    # Western text (cp1252) has its accented letters among plain ones. Four in a row are some other
    # script; so are bytes that cp1252 lacks, and pieces of UTF-8.
    if word := re.search(rb"[\xa1-\xff]{4}|[\x81\x8d\x8f\x90\x9d]|[\xc3\xce][\x80-\xbf]", content):
        line = content.count(b"\n", 0, word.start()) + 1
        raise ModelError(
            f"{path}, line {line}: the file is not UTF-8, and its code page cannot be "
            "told; save it as UTF-8, or pass its encoding, such as cp1251 or cp1253"
        )
    # A lone ë or ì is λ or μ in the Greek code page.
    return "cp1253" if re.search(rb"(?<![A-Za-z])[\xeb\xec](?![A-Za-z])", content) else "cp1252"
