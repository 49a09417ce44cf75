"""Configuration files: TOML, in whatever encoding an editor saved it."""

import tomllib
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from jfrail.errors import InputError, choices
from jfrail.tables.source import decode, read_bytes


def read_config(path: Path) -> dict[str, Any]:
    text, _ = decode(path, read_bytes(path))
    try:
        return tomllib.loads(text.replace("\xa0", " "))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        hint = " Write a Windows path with / or in 'single quotes'." if "\\" in text else ""
        raise InputError(f"{path} is not valid TOML: {error}.{hint}") from None


def require_keys(table: Mapping[str, Any], valid: Collection[str], owner: str) -> None:
    for key in table:
        if key not in valid:
            raise InputError(f"{owner} has the unknown key '{key}'. {choices(key, valid)}")
