"""Results go to standard output, and everything else to standard error."""

import sys
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, TextIO

from jfrail.errors import printable

if TYPE_CHECKING:
    import pandas as pd


def _write(text: str, stream: TextIO) -> None:
    encoding = stream.encoding or "utf-8"
    print(printable(text.rstrip("\n")).encode(encoding, "backslashreplace").decode(encoding), file=stream, flush=True)


def show(text: str) -> None:
    _write(text, sys.stdout)


def note(text: str) -> None:
    _write(text, sys.stderr)


def notes(texts: Iterable[str]) -> None:
    for text in texts:
        note(text if text.startswith("Warning: ") else f"Note: {text}")


def wrote(paths: Iterable[Path]) -> None:
    note(f"Wrote {', '.join(map(str, paths))}")


def start_jax() -> None:
    """Import JAX for a command, with its compilation cache on."""
    from jfrail.runtime.cache import use_cache

    use_cache()


def table_text(frame: "pd.DataFrame") -> str:
    return frame.to_string(index=False, float_format="{:.6g}".format, na_rep="-")
