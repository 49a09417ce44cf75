"""Programs that compile once for each shape, in the background, with options that suit a CPU."""

import functools
import threading
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

import jax

from jfrail.runtime import cache
from jfrail.runtime.devices import on_cpu

# Chunks already keep every core busy, so splitting each loop over threads would only add waiting.
_CPU_OPTIONS: dict[str, Any] = {
    "xla_cpu_prefer_vector_width": 512,
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner",
}
# NumPyro keeps its handlers on one global stack, so only one thread may trace.
_TRACING = threading.RLock()
_COMPILERS = ThreadPoolExecutor(3)


@functools.cache
def quick_compile_options() -> dict[str, Any]:
    """XLA's older code generator, where it still exists, compiles in half the time."""
    options: dict[str, Any] = {"xla_cpu_use_fusion_emitters": False}
    try:
        jax.jit(lambda: None).lower().compile(options)
    except jax.errors.JaxRuntimeError:
        options = {}
    return options | {"xla_backend_optimization_level": 1}


class Program:
    """A function compiled on first use. Its keyword arguments are static, and the others are arrays.

    A program that does too little work to repay careful compiling is `quick_to_compile`.
    """

    def __init__(self, function: Callable[..., Any], quick_to_compile: bool = False) -> None:
        self._function = function
        self._hurried = quick_to_compile
        self._compiled: dict[Any, Future[Callable[..., Any]]] = {}

    def __call__(self, *arrays: Any, **static: Any) -> Any:
        return self.prepare(*arrays, **static).result()(*arrays)

    def prepare(self, *arrays: Any, **static: Any) -> Future[Callable[..., Any]]:
        """Start compiling for arguments of these shapes, and return without waiting."""
        leaves, tree = jax.tree.flatten(arrays)
        shapes = tuple((getattr(leaf, "shape", ()), getattr(leaf, "dtype", type(leaf))) for leaf in leaves)
        signature = (tuple(static.items()), tree, shapes)
        key = (signature, getattr(jax.config, "jax_default_device", None))
        if key not in self._compiled:
            with _TRACING:
                if key not in self._compiled:
                    function = functools.partial(self._function, **static)
                    name = f"{self._function.__module__}.{self._function.__name__}{signature}"
                    lowered = jax.jit(cache.traced(function, arrays, name)).lower(*arrays)
                    self._compiled[key] = _COMPILERS.submit(lowered.compile, self._options())
        return self._compiled[key]

    def _options(self) -> dict[str, Any] | None:
        if not on_cpu():
            return None
        return _CPU_OPTIONS | (quick_compile_options() if self._hurried else {})
