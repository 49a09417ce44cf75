"""Memory budgets, and batches that shrink until they fit."""

import re
from collections.abc import Callable
from typing import TypeVar

import jax

from jfrail.errors import InputError, argument

_SIZE = re.compile(r"(?P<number>\d+\.?\d*(?:e\+?\d{1,2})?) ?(?:(?P<prefix>[kmgt]i?))?b?")
_BYTES_BY_PREFIX = {None: 1, "k": 10**3, "m": 10**6, "g": 10**9, "t": 10**12}
_BYTES_BY_PREFIX |= {"ki": 2**10, "mi": 2**20, "gi": 2**30, "ti": 2**40}
_LEAST_BUDGET = 100_000
_OUT_OF_MEMORY = re.compile("RESOURCE_EXHAUSTED|out of memory", re.IGNORECASE)

Result = TypeVar("Result")


def parse_bytes(size: str | float) -> int:
    """The bytes in a memory budget such as `500MB`, `4 g` or `1e9`. A GB is 10^9 bytes, and a GiB 2^30."""
    match = _SIZE.fullmatch(str(size).strip().lower())
    if match:
        count = float(match["number"]) * _BYTES_BY_PREFIX[match["prefix"]]
        if count >= _LEAST_BUDGET:
            return int(count)
    raise InputError(f"The memory budget is '{size}', but needs a size from 100kB up, such as 500MB or 4GB.")


def bytes_needed(compiled: jax.stages.Compiled) -> int:
    """The most that one call holds at once, by the compiler's own count: arguments, results and temporary arrays."""
    counts = compiled.memory_analysis()
    if counts is None:
        return 0
    held = counts.argument_size_in_bytes + counts.output_size_in_bytes + counts.temp_size_in_bytes
    return held - counts.alias_size_in_bytes


class OverBudget(MemoryError):
    """A program was not started, because it needs more bytes than its budget allows."""

    def __init__(self, needed: int, allowed: int) -> None:
        super().__init__(needed, allowed)
        self.needed = needed
        self.allowed = allowed


def is_out_of_memory(error: BaseException) -> bool:
    if isinstance(error, MemoryError):
        return True
    # Outside a compiled program, JAX reports the same failure as a ValueError.
    is_from_jax = isinstance(error, jax.errors.JaxRuntimeError | ValueError) and not isinstance(error, InputError)
    return is_from_jax and _OUT_OF_MEMORY.search(str(error)) is not None


def refusal(error: BaseException) -> InputError:
    """What a user is told when even the smallest piece of a job does not fit."""
    if isinstance(error, OverBudget):
        return InputError(
            f"The smallest piece of this job needs {error.needed / 1e6:,.1f} MB, and the budget leaves it "
            f"{error.allowed / 1e6:,.1f} MB. Raise {argument('memory')}, or ask for fewer rows, draws or parameters."
        )
    return InputError(
        "The smallest piece of this job does not fit in the device's memory. "
        f"Ask for fewer rows, draws or parameters, or choose another {argument('device')}."
    )


class BatchSize:
    """The rows in one call of a program. Threads share it, so all learn from one call that did not fit.

    Attributes:
        has_shrunk: whether memory has ever been short.
    """

    def __init__(self, rows: int) -> None:
        self.rows = rows
        self.has_shrunk = False

    def run(self, compute: Callable[[int], Result]) -> tuple[Result, int]:
        """`compute(rows)` for the most rows that fit, and their number. If one row does not fit, it raises."""
        while True:
            rows = self.rows  # read once, since another thread may lower it
            try:
                return compute(rows), rows
            except Exception as error:
                if rows == 1 or not is_out_of_memory(error):
                    raise
                self.rows = min(self.rows, _fewer_rows(rows, error))
                self.has_shrunk = True


def _fewer_rows(rows: int, error: Exception) -> int:
    """Half as many. A known excess saves compiling for the sizes that could not fit either."""
    fewer = (rows + 1) // 2
    if isinstance(error, OverBudget):
        while fewer > 1 and error.needed * fewer / rows > error.allowed:
            fewer = (fewer + 1) // 2
    return fewer
