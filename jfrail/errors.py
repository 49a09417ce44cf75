"""The error that bad input raises, and phrases that its messages share.

A message names what its reader can type: arguments and functions in Python, flags and commands on the command line.
So it spells them with `argument`, `command` or `worded`, at the moment when it is made and never in a constant. The
result is plain text. A note that is saved with a fit therefore keeps the words of the call that made the fit.
"""

import contextlib
import difflib
import functools
import inspect
import json
import numbers
import re
import shlex
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextvars import ContextVar
from typing import Any, ParamSpec, TypeVar

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

_MOST_CHOICES_SHOWN = 48
# Every control character but the tab and the line feed.
_CONTROL_CHARACTER = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")

# Arguments whose flag is more than their name with hyphens.
_FLAGS = {"fixed": "--fix", "priors": "--prior", "models": "--model", "outputs": "--output"}
# Arguments whose flag takes one item of a list and repeats. Other lists take commas.
_REPEATED = {"vary"}
# Every command that reads counts has these as flags. In Python only `read_counts` takes them all.
_OF_COUNTS = {"columns", "rate_per", "populations", "triangles"}
_OF_FILES = {"decimal", "encoding", "sheet", "member"}
# Commands whose function is more than `jfrail.` and their name.
_FUNCTIONS = {
    "read": "jfrail.read_counts",
    "predict": "Fit.predict",
    "scan": "jfrail.scan_ages",
    "check": "jfrail.predictive_check",
    "hierarchy": "jfrail.fit_hierarchy",
    "surface": "jfrail.fit_surface",
    "table": "jfrail.tabulate",
    "sweep": "jfrail.run_sweep",
}

# One setting for the whole process, so that the threads of a command follow it.
_on_command_line = False
_arguments_taken: ContextVar[frozenset[str] | None] = ContextVar("arguments_taken", default=None)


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


@contextlib.contextmanager
def wording_for(*, command_line: bool) -> Iterator[None]:
    """Within this block, messages name flags and commands if `command_line`, and else arguments and functions."""
    global _on_command_line
    before = _on_command_line
    _on_command_line = command_line
    try:
        yield
    finally:
        _on_command_line = before


def on_command_line() -> bool:
    """Whether a command is running. Another process that works for it needs to be told."""
    return _on_command_line


def suggests_own_arguments(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """For a function that reads data as `fit` does, but lacks some of its arguments. See `takes`."""
    own = frozenset(inspect.signature(function).parameters)

    @functools.wraps(function)
    def noting(*positional: Arguments.args, **named: Arguments.kwargs) -> Result:
        token = _arguments_taken.set(own)
        try:
            return function(*positional, **named)
        finally:
            _arguments_taken.reset(token)

    return noting


def takes(name: str) -> bool:
    """Whether the function that was called has this argument of `fit`, so that a remedy may name it."""
    taken = _arguments_taken.get()
    return taken is None or name in taken


def worded(*, python: str, command_line: str) -> str:
    """One of two phrases, where Python and the command line differ by more than a name."""
    return command_line if _on_command_line else python


def argument(name: str, value: object = None) -> str:
    """An argument as its reader would type it, with a value if one is given.

    Example:
        >>> print(argument("fixed"), argument("ages", (60, 104)), argument("where", {"sex": "female"}))
        `fixed` ages=(60, 104) where={"sex": "female"}
        >>> with wording_for(command_line=True):
        ...     print(argument("fixed"), argument("ages", (60, 104)), argument("where", {"sex": "female"}))
        --fix --ages 60:104 --where sex=female
    """
    if _on_command_line:
        return _as_flags(name, value)
    if name in _OF_FILES and not takes(name):
        return _of_read_counts(name, ... if value is None else value)
    if value is None:
        return f"`{name}`"
    if name in _OF_COUNTS:
        return _of_read_counts(name, value)
    return f"{name}={_literal(value)}"


def arguments(**values: object) -> str:
    """Several arguments with their values, as they would be typed together."""
    separator = worded(python=", ", command_line=" ")
    return separator.join(argument(name, value) for name, value in values.items())


def column_argument(role: str, header: object = ...) -> str:
    """What names the column of a role in a table of counts, as `--age-column` does."""
    return argument("columns", {role: header})


def command(name: str) -> str:
    """A command by its name, as in `jfrail scan`, or in Python the function that does its work."""
    return worded(python=_FUNCTIONS.get(name, f"jfrail.{name}"), command_line=f"jfrail {name}")


def _of_read_counts(name: str, value: object) -> str:
    return f"jfrail.read_counts(..., {name}={_literal(value)})"


def _as_flags(name: str, value: object) -> str:
    """The flag of an argument, followed by its value unless that is None or `...`."""
    flag = _FLAGS.get(name, "--" + name.replace("_", "-"))
    if value is None or value is ... or value is True:
        return flag
    if value is False:
        return "--no-" + flag.removeprefix("--")
    if name == "columns" and isinstance(value, Mapping):
        return " ".join(_as_flags(f"{role}_column", column) for role, column in value.items())
    if isinstance(value, Mapping):
        words = [f"{key}={_word(item)}" for key, item in value.items()]
    elif name in _REPEATED and isinstance(value, list):
        words = value
    else:
        words = [_word(value)]
    return " ".join(f"{flag} {shlex.quote(word)}" for word in words)


def _word(value: object) -> str:
    """A value as a flag takes it: a tuple is a range, and a list has commas."""
    if isinstance(value, tuple):
        return ":".join(_word(item) for item in value)
    if isinstance(value, list):
        return ",".join(_word(item) for item in value)
    if isinstance(value, float):
        return f"{value:.15g}"
    return "..." if value is ... else str(value)


def _literal(value: object) -> str:
    """A value as Python takes it."""
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{_literal(key)}: {_literal(item)}" for key, item in value.items()) + "}"
    if isinstance(value, tuple | list):
        items = ", ".join(_literal(item) for item in value)
        return f"({items})" if isinstance(value, tuple) else f"[{items}]"
    if value is ... or isinstance(value, numbers.Real):
        return _word(value)
    return json.dumps(str(value), ensure_ascii=False)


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
