"""Configuration files: TOML, in UTF-8 or in an encoding that its bytes show."""

import contextlib
import tomllib
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from jfrail.errors import InputError, choices
from jfrail.tables.source import decode, read_bytes

_NO_BREAK_SPACE = "\xa0"
_UNREADABLE = "\N{REPLACEMENT CHARACTER}"


def read_config(path: Path) -> dict[str, Any]:
    """The settings in a TOML file."""
    content = read_bytes(path)
    text, notes_on_a_guess = decode(path, content)
    if notes_on_a_guess:
        _require_readable_settings(path, content)
    try:
        # Text pasted from a web page often has no-break spaces, which TOML refuses.
        return tomllib.loads(text.replace(_NO_BREAK_SPACE, " "))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        message = f"{path} is not valid TOML: {error}."
        if "\\" in text:
            message += " Write a Windows path with / or in 'single quotes'."
        raise InputError(message) from None


def _require_readable_settings(path: Path, content: bytes) -> None:
    """Bytes that are not UTF-8 do no harm in a comment. Elsewhere a guess could garble a title or a path."""
    text = content.decode("utf-8", errors="replace")
    with contextlib.suppress(tomllib.TOMLDecodeError, RecursionError):
        if _UNREADABLE not in str(tomllib.loads(text)):
            return
    line = text.count("\n", 0, text.index(_UNREADABLE)) + 1
    raise InputError(f"{path} is not UTF-8, as TOML must be: see line {line}. Save it as UTF-8.")


def require_keys(table: Mapping[str, Any], valid: Collection[str], owner: str) -> None:
    """Refuse a key of a TOML table that is not `valid`. The message calls the table `owner`."""
    for key in table:
        if key not in valid:
            raise InputError(f"{owner} has the unknown key '{key}'. {choices(key, valid)}")
