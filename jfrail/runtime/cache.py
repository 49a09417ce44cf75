"""Programs kept between runs of the command line. A damaged or read-only cache costs only time."""

import contextlib
import functools
import hashlib
import importlib.metadata
import os
import pickle
import platform
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import jaxlib

from jfrail import files
from jfrail.errors import InputError

_folder: Path | None = None


def cache_folder() -> Path | None:
    """Per user, jaxlib version and processor. `JFRAIL_CACHE` moves it, or turns it `off`."""
    chosen = os.environ.get("JFRAIL_CACHE", "")
    if chosen.lower() in ("off", "0"):
        return None
    processor = platform.machine() + os.environ.get("PROCESSOR_IDENTIFIER", "")
    with contextlib.suppress(OSError), open("/proc/cpuinfo") as info:
        processor += next((line for line in info if line.startswith(("flags", "Features"))), "")
    home = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA") or os.path.expanduser("~/.cache")
    root = Path(chosen) if chosen else Path(home, "jfrail")
    return root / f"{jaxlib.__version__}-{_digest(processor.encode())[:12].decode()}"


def use_cache() -> None:
    """Turn on JAX's cache of compiled programs, and ours of traced ones."""
    global _folder
    folder = cache_folder()
    if folder is None:
        return
    try:
        folder.mkdir(parents=True, exist_ok=True, mode=0o700)
        # What the cache holds is run, so it must be the user's own.
        if hasattr(os, "getuid") and folder.stat().st_uid != os.getuid():
            return
    except OSError:
        return
    _folder = folder
    warnings.filterwarnings("ignore", message="Error (reading|writing) persistent compilation cache")
    jax.config.update("jax_compilation_cache_dir", str(folder))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)


def traced(function: Callable[..., Any], arrays: tuple[Any, ...], key: str) -> Callable[..., Any]:
    """`function`, from a stored trace where the cache is on. JAX's own cache saves compiling, not tracing."""
    if _folder is None or getattr(jax.config, "jax_default_device", None) not in (None, *jax.local_devices()):
        return function
    path = _folder / f"trace-{_digest((_code_version() + jax.default_backend() + key).encode()).decode()}"
    try:
        checksum, content = path.read_bytes().split(b"\n", 1)
    except (OSError, ValueError):
        checksum = content = b""
    if checksum != _digest(content):
        content = _export(function, arrays)
        with contextlib.suppress(InputError):
            files.write_whole({path: _digest(content) + b"\n" + content})
    program, output_tree = pickle.loads(content)
    call = jax.export.deserialize(program).call
    return lambda *arrays: jax.tree.unflatten(output_tree, call(*jax.tree.leaves(arrays)))


def _export(function: Callable[..., Any], arrays: tuple[Any, ...]) -> bytes:
    leaves, input_tree = jax.tree.flatten(arrays)
    output_trees = []

    def flat(*leaves: Any) -> list[Any]:
        outputs, tree = jax.tree.flatten(function(*jax.tree.unflatten(input_tree, leaves)))
        output_trees.append(tree)
        return outputs

    return pickle.dumps((jax.export.export(jax.jit(flat))(*leaves).serialize(), output_trees[0]))


@functools.cache
def _code_version() -> str:
    sources = b"".join(path.read_bytes() for path in sorted(Path(__file__).parents[1].rglob("*.py")))
    return _digest(sources).decode() + "".join(map(importlib.metadata.version, ("jax", "numpyro", "equinox")))


def _digest(content: bytes) -> bytes:
    return hashlib.sha256(content).hexdigest().encode()
