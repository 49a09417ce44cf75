"""The error that bad input raises, and phrases that its messages share."""

import difflib
import numbers
import re
from collections.abc import Iterable, Mapping
from typing import Any


class InputError(ValueError):
    """Input that jfrail cannot use. The message names the cause and the remedy."""


def listing(items: Iterable[object], most: int = 12) -> str:
    """Join items with commas, cutting a long list in the middle."""
    words = [str(item) for item in items]
    if len(words) > most:
        words = [*words[: most - 2], "...", words[-1]]
    return ", ".join(words)


def choices(given: object, valid: Iterable[object]) -> str:
    """Name the nearest valid word, if one is near, and all of them."""
    words = [str(word) for word in valid]
    nearest = difflib.get_close_matches(str(given), words, n=1)
    hint = f"Did you mean '{nearest[0]}'? " if nearest else ""
    return f"{hint}Choose from: {listing(words, 48)}."


def plural(count: Any, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def checked_seed(seed: object) -> int:
    if not isinstance(seed, numbers.Integral) or int(seed) < 0:
        raise InputError(f"The seed is {seed!r}, but must be a whole number from 0 up.")
    return int(seed)


def printable(text: str) -> str:
    """Text from a file, with nothing left in it that a terminal would obey."""
    return re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", lambda match: repr(match[0])[1:-1], text)


def left_out(reasons: Mapping[str, Any], noun: str) -> list[str]:
    """A note that counts the rows or cells in each reason's mask, if there are any."""
    counts = {reason: int(mask.sum()) for reason, mask in reasons.items() if mask.any()}
    counted = listing(f"{count:,} {reason}" for reason, count in counts.items())
    total = len(next(iter(reasons.values())))
    return [f"Left out {sum(counts.values()):,} of {plural(total, noun)}: {counted}."] if counts else []
