"""Compile with the options that suit small mortality models, and keep the programs between runs."""

import contextlib
import functools
import hashlib
import os
import platform
import threading
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import jaxlib

from jfrail.runtime.devices import on_cpu

_CPU_OPTIONS = {"xla_cpu_prefer_vector_width": 512}
# One machine loop in place of a dispatch per operation: far faster where arrays are tiny, as in NUTS.
_WHOLE_LOOPS = {}


class Program:
    """A function compiled on first use. Its keyword arguments are static, and the others are arrays."""

    def __init__(self, function: Callable[..., Any], whole_loops: bool = False) -> None:
        self.function = function
        self._options = _CPU_OPTIONS | (_WHOLE_LOOPS if whole_loops else {})
        self._compiled: dict[Any, Callable[..., Any]] = {}
        self._lock = threading.Lock()

    def __call__(self, *arrays: Any, **static: Any) -> Any:
        return self.prepare(*arrays, **static)(*arrays)

    def prepare(self, *arrays: Any, **static: Any) -> Callable[..., Any]:
        """Compile for arguments of these shapes. Threads that need the same program wait for one."""
        leaves, tree = jax.tree.flatten(arrays)
        shapes = tuple((getattr(leaf, "shape", ()), getattr(leaf, "dtype", type(leaf))) for leaf in leaves)
        key = (tuple(static.items()), tree, shapes, jax.config.values["jax_default_device"])
        with self._lock:
            if key not in self._compiled:
                lowered = jax.jit(functools.partial(self.function, **static)).lower(*arrays)
                self._compiled[key] = lowered.compile(self._options if on_cpu() else None)
            return self._compiled[key]


def cache_folder() -> Path | None:
    """Per user, jaxlib version and processor. `JFRAIL_CACHE` moves it, or turns it `off`."""
    chosen = os.environ.get("JFRAIL_CACHE", "")
    if chosen.lower() in ("off", "0"):
        return None
    processor = platform.machine() + platform.processor()
    with contextlib.suppress(OSError), open("/proc/cpuinfo") as info:
        processor += next((line for line in info if line.startswith(("flags", "Features"))), "")
    home = (
        os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA") or os.path.expanduser("~/.cache")
    )
    root = Path(chosen) if chosen else Path(home, "jfrail")
    return root / f"{jaxlib.__version__}-{hashlib.sha256(processor.encode()).hexdigest()[:12]}"


def use_cache() -> None:
    """Turn on JAX's persistent cache. A cache that cannot be read or written costs only time."""
    folder = cache_folder()
    if folder is None:
        return
    try:
        folder.mkdir(parents=True, exist_ok=True, mode=0o700)
    except OSError:
        return
    warnings.filterwarnings("ignore", message="Error (reading|writing) persistent compilation cache")
    jax.config.update("jax_compilation_cache_dir", str(folder))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
