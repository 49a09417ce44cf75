"""The pure program of a sweep: from the indices of points to their outputs."""

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jfrail.analysis.quantities import System, quantity
from jfrail.matrix.cutoffs import AgeClassFlags, age_class_flags
from jfrail.sweep.designs import Design, Sobol

Results = dict[str, Array]


@dataclasses.dataclass(frozen=True)
class Kernel:
    """What is static in the program. The fields are those of the plan."""

    dimensions: tuple[str, ...]
    outputs: tuple[str, ...]
    gradients: tuple[str, ...]
    scalars: tuple[str, ...]


class Inputs(NamedTuple):
    """The arrays that all points share."""

    system: System
    designs: Sequence[Design]
    ages: Float[Any, " ages"]


def batch(
    first: Int[Array, ""],
    corner: Int[Array, " dimensions"],
    shape: Int[Array, " dimensions"],
    inputs: Inputs,
    *,
    kernel: Kernel,
    size: int,
) -> Results:
    """`size` points of the chunk that has this corner and shape, from its point `first` on."""
    positions = first + jnp.arange(size, dtype=first.dtype)
    offsets = jnp.stack(jnp.unravel_index(positions, tuple(shape)), axis=1)
    return jax.vmap(lambda offset: at_point(corner + offset, inputs, kernel))(offsets)


def at_point(index: Int[Array, " dimensions"], inputs: Inputs, kernel: Kernel) -> Results:
    """One point's stored variables, and a flag for each of `tallies.TALLIES`."""
    indices = dict(zip(kernel.dimensions, index, strict=True))
    varied: dict[str, Array] = {}
    for design in inputs.designs:
        varied.update(design.values(indices))
    system = inputs.system.replace(**varied)

    without_gradients = [name for name in kernel.outputs if name not in kernel.gradients]
    results = _outputs(without_gradients, system, inputs.ages)
    if kernel.gradients:
        results.update(_outputs_with_gradients(system, inputs.ages, kernel))

    # `replace` has made NaN of any parameter that is out of range.
    invalid = jnp.isnan(jnp.stack([system.parameters[name] for name in varied])).any()
    has_nan = jnp.stack([jnp.isnan(results[name]).any() for name in kernel.outputs]).any()
    results.update(invalid=invalid, undefined=has_nan & ~invalid)
    results.update(_flags_of_age_classes(system, kernel)._asdict())

    # A Sobol sample is listed nowhere else, so it is stored with the outputs.
    for design in inputs.designs:
        if isinstance(design, Sobol):
            results.update({name: varied[name] for name in design.parameters})
    return results


def _outputs(names: Sequence[str], system: System, ages: Float[Array, " ages"]) -> Results:
    return {name: quantity(name).function(system, ages) for name in names}


def _outputs_with_gradients(system: System, ages: Float[Array, " ages"], kernel: Kernel) -> Results:
    """Values and gradients from one forward pass. A value that is not finite has a gradient of NaN."""

    def outputs_twice(scalars: Float[Array, " parameters"]) -> tuple[Results, Results]:
        moved = system.replace(**dict(zip(kernel.scalars, scalars, strict=True)))
        values = _outputs(kernel.gradients, moved, ages)
        return values, values

    scalars = jnp.stack([system.parameters[name] for name in kernel.scalars])
    gradients, values = jax.jacfwd(outputs_twice, has_aux=True)(scalars)
    results = dict(values)
    for name, gradient in gradients.items():
        is_finite = jnp.isfinite(values[name])
        results[f"{name}_gradient"] = jnp.where(is_finite[..., None], gradient, jnp.nan)
    return results


def _flags_of_age_classes(system: System, kernel: Kernel) -> AgeClassFlags:
    uses_matrix_model = any(quantity(name).of_matrix for name in kernel.outputs)
    if not uses_matrix_model:
        return AgeClassFlags(cut_off=jnp.asarray(False), coarse=jnp.asarray(False))
    return age_class_flags(system.cohort)
