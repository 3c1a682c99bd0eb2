"""Getting the bytes of a file, and its text."""

import codecs
import os
import re
import sys
from typing import Any

from jaxcensor.errors import DataError
from jaxcensor.reading.options import spelled

MOST_BYTES = 256 * 2**20

# UTF-32 comes first, as its mark begins with that of UTF-16.
_MARKS = {
    "utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE),
    "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE),
    "utf-8": (codecs.BOM_UTF8,),
}
_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old (.xls) or password-protected workbook",
    b"\x1f\x8b": "compressed with gzip",
    b"%PDF": "a PDF",
    b"PAR1": "a Parquet file",
    b"{\\rtf": "rich text",
}
_ENCODINGS = (
    f"Save the file as UTF-8, or name its encoding, as in {spelled(encoding='cp1252')} for Western "
    "Europe, cp1251 for Cyrillic, gbk for Chinese, cp932 for Japanese or cp949 for Korean"
)
# Western accents come singly, or in pairs within a word. Other scripts fill whole words.
_NOT_WESTERN = re.compile(rb"[\x80-\xff]{3}|(?<![A-Za-z])[\x80-\xff]{2}(?![A-Za-z])")


def load(source: Any) -> bytes | str:
    """Return the contents of a path, an open file, or standard input ("-")."""
    if isinstance(source, str) and source == "-":
        source = getattr(sys.stdin, "buffer", sys.stdin)
    is_path = isinstance(source, str | os.PathLike)
    if not is_path and not hasattr(source, "read"):
        problem = f"read takes a path or an open file, not a {type(source).__name__}"
        raise DataError(f"{problem}; Sample.from_frame takes a frame")
    try:
        if not is_path:
            return _drain(source)
        with open(os.path.expanduser(source), "rb") as file:
            check_size(os.fstat(file.fileno()).st_size)
            return _drain(file)
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", "") or error
        raise DataError(f"cannot read {source if is_path else 'the file'}: {reason}") from None


def _drain(file: Any) -> bytes | str:
    """Return all of a file, in pieces, as a pipe does not tell its size."""
    pieces, size = [], 0
    while piece := file.read(2**20):
        check_size(size := size + len(piece))
        pieces.append(piece)
    return pieces[0][:0].join(pieces) if pieces else b""


def check_size(size: int) -> None:
    if size > MOST_BYTES:
        raise DataError(
            f"the file holds more than {MOST_BYTES >> 20} MiB; merge equal rows with a count "
            "column, or pass arrays to jc.Sample"
        )


def decode(contents: bytes | str, encoding: Any, notes: list[str]) -> str:
    """Return a file's text, with plain line ends and no padding."""
    if isinstance(contents, bytes):
        encoding = str(encoding or _detect(contents, notes))
        try:
            contents = contents.decode(encoding)
        except UnicodeDecodeError as error:
            line = len((error.object[: error.start] + b".").splitlines())
            raise DataError(f"line {line} is not {error.encoding} text. {_ENCODINGS}") from None
        except (LookupError, ValueError):
            raise DataError(f"unknown encoding {encoding!r}; try utf-8 or cp1252") from None
    text = contents.replace("\r\n", "\n").replace("\r", "\n").replace("\ufeff", "")
    # NULs pad the end of a field. Removing one from within would join two numbers.
    text = re.sub(r"(?<!\0)\0++(?![\w.])", "", text) if "\0" in text else text
    return text.removesuffix("\x1a")


def _detect(data: bytes, notes: list[str]) -> str:
    for start, kind in _OTHER_FORMATS.items():
        if data.startswith(start):
            raise DataError(f"the file is {kind}; save it as CSV or xlsx")
    for encoding, marks in _MARKS.items():
        if data.startswith(marks):
            return encoding
    for encoding, high in (("utf-16-le", data[1:400:2]), ("utf-16-be", data[:400:2])):
        if 2 * high.count(0) > len(high):
            return encoding
    try:
        data.decode()
    except UnicodeDecodeError:
        if data.decode(errors="ignore").isascii() and not _NOT_WESTERN.search(data):
            notes.append(
                "The file is not UTF-8 and was read as Western European (cp1252). If labels look "
                f"wrong, name its code page, as in {spelled(encoding='cp1250')}."
            )
            return "cp1252"
    return "utf-8"
