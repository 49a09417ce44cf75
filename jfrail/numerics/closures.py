"""A user's function as a pytree."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Scalar


class Closure(eqx.Module):
    """A function of two numbers. Values that it closes over and that are being differentiated become leaves."""

    function: Callable[..., Any] = eqx.field(static=True)
    captured: list[Any]

    def __init__(self, function: Callable[[Scalar, Scalar], Any]) -> None:
        one = jnp.ones(())
        converted, self.captured = jax.closure_convert(lambda x, y: function(x, y), one, one)
        # Keeping the function itself, where it can be kept, lets compiled code be reused.
        self.function = converted if self.captured else function

    def __call__(self, x: Scalar, y: Scalar) -> Scalar:
        return jnp.asarray(self.function(x, y, *self.captured), jnp.result_type(x, y))
