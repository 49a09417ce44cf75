"""The error that bad input raises, and phrases that its messages share."""

import difflib
import numbers
import re
from collections.abc import Iterable, Mapping
from typing import Any

_MOST_CHOICES_SHOWN = 48
# Every control character but the tab and the line feed.
_CONTROL_CHARACTER = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


class InputError(ValueError):
    """Input that jfrail cannot use. The message names the cause and the remedy.

    The command line prints the message without a traceback, and exits with the status 2.

    Example:
        >>> import jfrail
        >>> try:
        ...     jfrail.Model.named("gompertz", a=-1, b=0.1)
        ... except jfrail.InputError as error:
        ...     print(error)
        a = -1 is out of range: it needs 0 < a.
    """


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
    return f"{hint}Choose from: {listing(words, most=_MOST_CHOICES_SHOWN)}."


def plural(count: Any, noun: str) -> str:
    """A count with its noun, as in `1 row` and `1,200 rows`."""
    ending = "" if count == 1 else "s"
    return f"{count:,} {noun}{ending}"


def checked_seed(seed: object) -> int:
    """The seed as an `int`, if it is a whole number from 0 up."""
    if not isinstance(seed, numbers.Integral) or int(seed) < 0:
        raise InputError(f"The seed is {seed!r}, but must be a whole number from 0 up.")
    return int(seed)


def printable(text: str) -> str:
    """Text from a file, with nothing left in it that a terminal would obey."""

    def escaped(character: re.Match[str]) -> str:
        return repr(character[0]).strip("'")

    return _CONTROL_CHARACTER.sub(escaped, text)


def left_out(reasons: Mapping[str, Any], noun: str) -> list[str]:
    """A note that counts the rows or cells in each reason's mask, or no note if all masks are empty."""
    counts = {reason: int(mask.sum()) for reason, mask in reasons.items() if mask.any()}
    if not counts:
        return []
    any_mask = next(iter(reasons.values()))
    by_reason = listing(f"{count:,} {reason}" for reason, count in counts.items())
    return [f"Left out {sum(counts.values()):,} of {plural(len(any_mask), noun)}: {by_reason}."]
