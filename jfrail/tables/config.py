"""Configuration files: TOML, in whatever encoding an editor saved it."""

import tomllib
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from jfrail.errors import InputError, choices
from jfrail.tables.source import decode, read_bytes

_NO_BREAK_SPACE = "\xa0"


def read_config(path: Path) -> dict[str, Any]:
    """The settings in a TOML file."""
    text = decode(path, read_bytes(path)).text
    try:
        # Text pasted from a web page often has no-break spaces, which TOML refuses.
        return tomllib.loads(text.replace(_NO_BREAK_SPACE, " "))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        message = f"{path} is not valid TOML: {error}."
        if "\\" in text:
            message += " Write a Windows path with / or in 'single quotes'."
        raise InputError(message) from None


def require_keys(table: Mapping[str, Any], valid: Collection[str], owner: str) -> None:
    """Refuse a key of a TOML table that is not `valid`. The message calls the table `owner`."""
    for key in table:
        if key not in valid:
            raise InputError(f"{owner} has the unknown key '{key}'. {choices(key, valid)}")
