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


@contextlib.contextmanager
def refusing_os_errors(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(
            f"Cannot write {path}: {error.strerror or error}. Free some space, or choose another place."
        ) from None


def write_whole(contents: Mapping[Path, bytes]) -> None:
    """Write every file under a temporary name, then give them their names together."""
    staged = {path: path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}.partial") for path in contents}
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


@contextlib.contextmanager
def _uninterrupted() -> Iterator[None]:
    """Hold Ctrl-C back until the block ends."""
    if threading.current_thread() is not threading.main_thread() or signal.getsignal(signal.SIGINT) is None:
        yield
        return
    pending = []
    previous = signal.signal(signal.SIGINT, lambda *_: pending.append(True))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, previous)
    if pending:
        signal.raise_signal(signal.SIGINT)


def check_folder(folder: PathLike, names: Collection[str]) -> dict[str, list[str]]:
    """Refuse now a folder that `write_folder` would refuse later. Returns its manifest."""
    folder = Path(folder)
    with refusing_os_errors(folder):
        nearest = next(path for path in (folder, *folder.absolute().parents) if path.exists())
        if not nearest.is_dir() or not os.access(nearest, os.W_OK):
            raise InputError(f"Cannot write to {folder}: {nearest} is no writable folder. Choose another place.")
        try:
            manifest = {name: list(known) for name, known in json.loads((folder / _MANIFEST).read_bytes()).items()}
        except (OSError, ValueError, AttributeError, TypeError):
            manifest = {}
        for name in names:
            path = folder / name
            if os.path.lexists(path) and not (path.is_file() and _digest(path.read_bytes()) in manifest.get(name, [])):
                raise InputError(
                    f"{path} was not written by jfrail, or was changed since. Move it, or choose another folder."
                )
    return manifest


def write_folder(folder: PathLike, contents: Mapping[str, bytes | str]) -> list[Path]:
    """Write files into a folder, replacing only jfrail's own."""
    folder = Path(folder)
    manifest = check_folder(folder, contents)
    encoded = {name: content.encode() if isinstance(content, str) else content for name, content in contents.items()}
    for name, content in encoded.items():
        # The old digests stay, so that a crash between two renames leaves both versions recognised.
        manifest[name] = [*manifest.get(name, [])[-3:], _digest(content)]
    with refusing_os_errors(folder):
        folder.mkdir(parents=True, exist_ok=True)
    files = {folder / name: content for name, content in encoded.items()}
    write_whole({folder / _MANIFEST: json.dumps(manifest).encode(), **files})
    return list(files)


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def csv_text(frame: "pd.DataFrame") -> str:
    """CSV in which no text is a formula to a spreadsheet."""

    def defused(cell: Any) -> Any:
        return f"'{cell}" if isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@")) else cell

    safe = frame.apply(lambda column: column if column.dtype.kind in "biuf" else column.map(defused))
    return safe.rename(columns=defused).to_csv(index=False, lineterminator="\n")


def json_text(value: object) -> str:
    return json.dumps(value, allow_nan=False, indent=1) + "\n"


def records(frame: "pd.DataFrame") -> list[dict[str, Any]]:
    """The rows of a table for strict JSON, with None for what is not finite."""
    rows = frame.to_dict("records")
    return [{k: None if isinstance(v, float) and not math.isfinite(v) else v for k, v in row.items()} for row in rows]
