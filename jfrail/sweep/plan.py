"""What a sweep computes and stores, once its configuration is checked."""

import dataclasses
import hashlib
import json
import math
from typing import Any

import jax
import numpy as np

from jfrail.analysis.quantities import System, quantity
from jfrail.runtime import user_code
from jfrail.sweep.designs import Design, Sobol

_FINGERPRINT_DIGITS = 11


@dataclasses.dataclass(frozen=True)
class Plan:
    """A checked sweep.

    Attributes:
        settings: the configuration, as plain JSON values.
        system: holds the fixed parameters, and stand-ins for the varied ones.
        designs: every combination of their points is computed.
        ages: where outputs by age are taken.
        outputs: the names of the quantities to compute.
        gradients: those outputs whose gradients are stored too.
        dtype: the floats to compute in and to store.
    """

    settings: dict[str, Any]
    system: System
    designs: tuple[Design, ...]
    ages: np.ndarray
    outputs: tuple[str, ...]
    gradients: tuple[str, ...]
    dtype: np.dtype

    @property
    def sizes(self) -> dict[str, int]:
        """The dimensions along which points lie."""
        sizes: dict[str, int] = {}
        for design in self.designs:
            sizes.update(design.sizes())
        return sizes

    @property
    def points(self) -> int:
        return math.prod(self.sizes.values())

    @property
    def sobol(self) -> Sobol | None:
        for design in self.designs:
            if isinstance(design, Sobol):
                return design
        return None

    @property
    def has_sobol_indices(self) -> bool:
        return self.sobol is not None and self.sobol.variants

    @property
    def scalars(self) -> tuple[str, ...]:
        """The parameters that gradients are taken by."""
        return tuple(name for name, value in self.system.parameters.items() if np.ndim(value) == 0)

    @property
    def variables(self) -> dict[str, dict[str, int]]:
        """What is stored for each point, with its further dimensions."""
        variables = {}
        for name in self.outputs:
            variables[name] = {"age": len(self.ages)} if quantity(name).by_age else {}
        for name in self.gradients:
            variables[f"{name}_gradient"] = variables[name] | {"parameter": len(self.scalars)}
        if self.sobol is not None:
            for name in self.sobol.parameters:
                variables[name] = {}
        return variables

    @property
    def bytes_per_point(self) -> int:
        floats = sum(math.prod(sizes.values()) for sizes in self.variables.values())
        return floats * self.dtype.itemsize

    @property
    def fingerprint(self) -> str:
        """A digest of everything that decides the results, the content of a design's file included.

        A store resumes only under the same fingerprint, so what goes into it must never change.
        """
        settings = {key: value for key, value in self.settings.items() if key != "title"}
        model = self.system.model
        digest = hashlib.sha256(json.dumps(settings, sort_keys=True).encode())
        digest.update(repr((self.sizes, model.name, float(model.origin))).encode())
        for values in jax.tree.leaves(self.designs):
            digest.update(_rounded_bytes(values))
        return digest.hexdigest()

    @property
    def own_laws(self) -> dict[str, str]:
        """A digest of the code of each law that is the user's own. The fingerprint knows only their names."""
        laws = (self.system.model.baseline, self.system.model.frailty)
        return {law.name: user_code.digest(type(law)) for law in laws if user_code.found_in(type(law))}


def _rounded_bytes(values: np.ndarray) -> bytes:
    """A design's array without its last digits, in which machines may differ after a logarithm."""
    is_of_sobol_design = values.ndim == 2
    if is_of_sobol_design:
        return np.asarray(values, np.float32).tobytes()
    mantissa, exponent = np.frexp(values)
    return np.round(mantissa, _FINGERPRINT_DIGITS).tobytes() + exponent.astype(np.int32).tobytes()
