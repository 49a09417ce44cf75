"""Writing files whole or not at all, and never over a file that jfrail did not write."""

import contextlib
import hashlib
import json
import math
import os
import signal
import threading
import uuid
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from jfrail.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

PathLike = str | os.PathLike[str]

# Lists the digests of what jfrail wrote to a folder. A file that differs is the user's.
_MANIFEST = ".jfrail-files.json"
_OLD_DIGESTS_KEPT = 3
# A spreadsheet runs a cell that starts with one of these.
_FORMULA_SIGNS = ("=", "+", "-", "@")


@contextlib.contextmanager
def refusing_os_errors(path: Path) -> Iterator[None]:
    """Turn a failure to write `path` into an `InputError`."""
    try:
        yield
    except OSError as error:
        raise InputError(
            f"Cannot write {path}: {error.strerror or error}. Free some space, or choose another place."
        ) from None


def write_whole(contents: Mapping[Path, bytes]) -> None:
    """Write every file under a temporary name, then give them their names together."""
    staged = {path: _temporary_name(path) for path in contents}
    try:
        for path, temporary in staged.items():
            with refusing_os_errors(path), temporary.open("xb") as file:
                file.write(contents[path])
                file.flush()
                os.fsync(file.fileno())
        with _uninterrupted():
            for path, temporary in staged.items():
                with refusing_os_errors(path):
                    temporary.replace(path)
    finally:
        for temporary in staged.values():
            with contextlib.suppress(OSError):
                temporary.unlink()


def _temporary_name(path: Path) -> Path:
    """In the same folder, since only a rename within one file system is atomic."""
    return path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}.partial")


@contextlib.contextmanager
def _uninterrupted() -> Iterator[None]:
    """Hold Ctrl-C back until the block ends."""
    # Only the main thread can set a handler, and one that was not set from Python cannot be put back.
    if threading.current_thread() is not threading.main_thread() or signal.getsignal(signal.SIGINT) is None:
        yield
        return
    interrupted = False

    def remember(*_: object) -> None:
        nonlocal interrupted
        interrupted = True

    previous_handler = signal.signal(signal.SIGINT, remember)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, previous_handler)
    if interrupted:
        signal.raise_signal(signal.SIGINT)


def nearest_existing(path: Path) -> Path:
    """The path itself if it exists, or else the nearest folder above it that does."""
    return next(place for place in (path, *path.absolute().parents) if place.exists())


def check_folder(folder: PathLike, names: Collection[str]) -> dict[str, list[str]]:
    """Refuse now a folder that `write_folder` would refuse later. Returns its manifest."""
    folder = Path(folder)
    with refusing_os_errors(folder):
        nearest = nearest_existing(folder)
        if not nearest.is_dir() or not os.access(nearest, os.W_OK):
            raise InputError(f"Cannot write to {folder}: {nearest} is no writable folder. Choose another place.")
        manifest = _read_manifest(folder)
        for name in names:
            path = folder / name
            if os.path.lexists(path) and not _has_digest(path, manifest.get(name, [])):
                raise InputError(
                    f"{path} was not written by jfrail, or was changed since. Move it, or choose another folder."
                )
    return manifest


def write_folder(folder: PathLike, contents: Mapping[str, bytes | str]) -> list[Path]:
    """Write files into a folder, replacing only jfrail's own. Returns their paths."""
    folder = Path(folder)
    manifest = check_folder(folder, contents)
    files = {}
    for name, content in contents.items():
        encoded = content.encode() if isinstance(content, str) else content
        files[folder / name] = encoded
        # The old digests stay, so that a crash between two renames leaves both versions recognised.
        old_digests = manifest.get(name, [])[-_OLD_DIGESTS_KEPT:]
        manifest[name] = [*old_digests, _digest(encoded)]
    with refusing_os_errors(folder):
        folder.mkdir(parents=True, exist_ok=True)
    write_whole({folder / _MANIFEST: json.dumps(manifest).encode(), **files})
    return list(files)


def _read_manifest(folder: Path) -> dict[str, list[str]]:
    """The known digests of each file. An absent or damaged manifest knows none."""
    try:
        stored = json.loads((folder / _MANIFEST).read_bytes())
        return {name: list(digests) for name, digests in stored.items()}
    except (OSError, ValueError, AttributeError, TypeError):
        return {}


def _has_digest(path: Path, digests: list[str]) -> bool:
    return path.is_file() and _digest(path.read_bytes()) in digests


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def csv_text(frame: "pd.DataFrame") -> str:
    """CSV in which no text is a formula to a spreadsheet."""
    safe = frame.apply(_column_without_formulas).rename(columns=_without_formula)
    return safe.to_csv(index=False, lineterminator="\n")


def _column_without_formulas(column: "pd.Series") -> "pd.Series":
    is_numeric = column.dtype.kind in "biuf"
    return column if is_numeric else column.map(_without_formula)


def _without_formula(cell: Any) -> Any:
    if isinstance(cell, str) and cell.lstrip().startswith(_FORMULA_SIGNS):
        return f"'{cell}"
    return cell


def json_text(value: object) -> str:
    """Strict JSON, which has no NaN or infinity."""
    return json.dumps(value, allow_nan=False, indent=1) + "\n"


def records(frame: "pd.DataFrame") -> list[dict[str, Any]]:
    """The rows of a table for strict JSON, with None for what is not finite."""
    rows = frame.to_dict("records")
    return [{column: _finite_or_none(cell) for column, cell in row.items()} for row in rows]


def _finite_or_none(cell: Any) -> Any:
    if isinstance(cell, float) and not math.isfinite(cell):
        return None
    return cell
