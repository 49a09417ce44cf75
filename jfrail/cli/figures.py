"""Commands that end with figures start the processes that draw them first of all, and check where they will go."""

import functools
from collections.abc import Callable
from pathlib import Path
from typing import Any

from jfrail.cli.groups import with_groups
from jfrail.errors import InputError

Command = Callable[..., None]


def with_figures(command: Command, only_with_out: bool = True) -> Command:
    """The command, with painters that load Matplotlib while it loads JAX."""
    # The sets of flags load JAX, so they go inside.
    spread = with_groups(command)

    @functools.wraps(spread)
    def with_painters(**flags: Any) -> None:
        if only_with_out and not flags["out"]:
            return spread(**flags)
        from jfrail.report.painters import early_painters

        with early_painters():
            return spread(**flags)

    return with_painters


def check_figures(out: Path | None, prefix: str, figures: str | None) -> None:
    """Refuse `--figures` now, and not after a long job, if its files could not be written."""
    if figures is None:
        return
    if not out:
        raise InputError("--figures writes files, so it needs --out.")
    from jfrail.report.kinds import saving

    saving.check_figures(out, prefix, figures)


def always_with_figures(command: Command) -> Command:
    return with_figures(command, only_with_out=False)
