"""From the text of flags to mappings and lists."""

from typing import Any

from jfrail.errors import InputError


def parse_pairs(items: list[str] | None, flag: str) -> dict[str, str]:
    """`NAME=VALUE` items as a mapping. Messages say that they came from `flag`."""
    pairs: dict[str, str] = {}
    for item in items or []:
        name, value = split_pair(item)
        if not name or not value:
            raise InputError(f"{flag} needs NAME=VALUE, not '{item}'.")
        if name in pairs:
            raise InputError(f"{flag} names {name} twice. Give it once; --where takes several values as {name}=A,B.")
        pairs[name] = value
    return pairs


def split_pair(item: str) -> tuple[str, str]:
    """What stands before and after the first `=`."""
    name, _, value = item.partition("=")
    return name.strip(), value.strip()


def parse_values(items: list[str] | None, flag: str) -> dict[str, Any]:
    """`NAME=VALUE` items whose values may be lists, as in `breaks=10,20` or `breaks=[10,20]`."""
    values: dict[str, Any] = {}
    for name, text in parse_pairs(items, flag).items():
        if "," in text:
            values[name] = text.strip("[]").split(",")
        else:
            values[name] = text
    return values


def parse_names(items: list[str] | None) -> list[str]:
    """Names from a flag that repeats, takes commas, or both."""
    names = [name.strip() for name in ",".join(items or []).split(",")]
    return [name for name in names if name]
