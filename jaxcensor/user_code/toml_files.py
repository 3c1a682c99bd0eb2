"""Reading a TOML file that a user wrote, in bounded time and memory."""

import re
import tomllib
from pathlib import Path
from typing import Any

from jaxcensor.errors import DEEPEST_NESTING, DataError, check_nesting

_MOST_BYTES = 2**20

# tomllib's time and memory grow as the square of a dotted key's length, so it must not see one.
_KEY_PART = r"""\.[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+"""
_LONG_KEY = re.compile(f"(?:{_KEY_PART}){{{DEEPEST_NESTING}}}")
_TOO_DEEP = f"nested more than {DEEPEST_NESTING} deep"


def read_toml(path: Path) -> dict[str, Any]:
    """Return the tables of a file of at most 1 MiB, or raise a `DataError` that names it."""
    text = _text(path)
    if key := _LONG_KEY.search(text):
        line = text.count("\n", 0, key.start()) + 1
        raise DataError(f"{path}, line {line}: a dotted key is {_TOO_DEEP}")
    try:
        tables = tomllib.loads(text)
    except RecursionError:
        raise DataError(f"{path}: its arrays or tables are {_TOO_DEEP}") from None
    except ValueError as error:
        raise DataError(f"{path} is not valid TOML: {error}") from None
    for name, value in tables.items():
        check_nesting(f"{path}: {name}", value)
    return tables


def _text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            content = file.read(_MOST_BYTES + 1)
    except OSError as error:
        raise DataError(f"cannot read {path}: {error.strerror}") from None
    if len(content) > _MOST_BYTES:
        raise DataError(f"{path} is larger than a spec or a family's file may be (1 MiB)")
    is_utf16 = content[:2] in (b"\xff\xfe", b"\xfe\xff") or b"\0" in content[:4]
    try:
        text = content.decode("utf-16" if is_utf16 else "utf-8-sig")
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise DataError(f"{path}, line {line}: this is not UTF-8; save the file as UTF-8") from None
    # Text pasted from a web page brings no-break spaces, which TOML does not take for spaces.
    return text.replace("\r\n", "\n").replace("\r", "\n").replace("\xa0", " ")
