"""A progress bar on standard error, driven from Python because host callbacks defeat JAX's cache."""

import contextlib
import sys
from collections.abc import Callable, Iterator

# Tells a progress bar that so many more items are done.
Advance = Callable[[int], None]


def no_progress(steps: int) -> None:
    """Stands in for the function that advances a bar, where there is no bar."""


@contextlib.contextmanager
def track(description: str, total: int, show: bool, done: int = 0) -> Iterator[Advance]:
    """Yield a function that advances the bar. Nothing is drawn unless standard error is a terminal."""
    if not (show and sys.stderr.isatty()):
        yield no_progress
        return
    from rich import console, progress

    columns = [
        progress.SpinnerColumn(),
        progress.TextColumn("{task.description}"),
        progress.BarColumn(),
        progress.TextColumn("{task.completed:,.0f}/{task.total:,.0f}"),
        progress.TextColumn("{task.fields[rate]}"),
        progress.TimeRemainingColumn(),
    ]
    with progress.Progress(*columns, console=console.Console(stderr=True), transient=True) as bar:
        task = bar.add_task(description, total=total, completed=done, rate="")

        def advance(steps: int) -> None:
            speed = bar.tasks[0].speed
            rate = f"{speed:,.0f}/s" if speed else ""
            bar.update(task, advance=steps, rate=rate)

        yield advance
