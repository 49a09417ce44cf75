"""What all benchmarks share: timing, peak memory, and the row that they report."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np


class Row(NamedTuple):
    """`value` should be at least `target`, or at most where `lower_is_better`."""

    work: str
    ours: str
    peer: str
    value: float
    target: float | None = None
    unit: str = "x"
    lower_is_better: bool = False

    def cells(self) -> list[str]:
        target = ""
        if self.target is not None:
            met = self.value <= self.target if self.lower_is_better else self.value >= self.target
            target = f"{'at most' if self.lower_is_better else 'at least'} {self.target:g}{self.unit}" + " (missed)" * (
                not met
            )
        return [self.work, self.ours, self.peer, f"{float(f'{self.value:.3g}'):,g}{self.unit}", target]


def timed(work: Callable[[], Any]) -> tuple[float, Any]:
    start = time.perf_counter()
    result = work()
    return time.perf_counter() - start, result


def in_turns(*works: Callable[[], Any], repeats: int = 5) -> list[tuple[float, Any]]:
    """Each work's median time and its result, after a first call that compiles.

    They take turns, so that a slow spell of the machine slows them all.
    """
    rounds = [[timed(work) for work in works] for _ in range(repeats + 1)][1:]
    return [(float(np.median([seconds for seconds, _ in runs])), runs[-1][1]) for runs in zip(*rounds, strict=True)]


def warm(work: Callable[[], Any], repeats: int = 3) -> tuple[float, Any]:
    return in_turns(work, repeats=repeats)[0]


def rate(count: float, seconds: float, unit: str = "") -> str:
    return f"{float(f'{count / seconds:.3g}'):,.0f}{unit}/s"


class Run(NamedTuple):
    seconds: float
    gigabytes: float
    output: str


# A forked child starts with its parent's peak memory, so a small process starts the real one.
_LAUNCHER = """
import resource, subprocess, sys, time
start = time.perf_counter()
subprocess.run([sys.executable, *sys.argv[1:]], check=True)
peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
print(time.perf_counter() - start, peak / 1e9)
"""


def run_python(arguments: Sequence[object], environment: Mapping[str, str] | None = None) -> Run:
    """The wall time and peak memory of a fresh process."""
    command = [sys.executable, "-c", _LAUNCHER, *map(str, arguments)]
    done = subprocess.run(
        command, env=os.environ | dict(environment or {}), capture_output=True, text=True, cwd=tempfile.gettempdir()
    )
    if done.returncode:
        raise RuntimeError(done.stderr)
    *output, last = done.stdout.splitlines()
    seconds, gigabytes = map(float, last.split())
    return Run(seconds, gigabytes, "\n".join(output))
