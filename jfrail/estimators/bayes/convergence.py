"""Rank-normalised R-hat and effective sample size (Vehtari, Gelman, Simpson, Carpenter and Bürkner, 2021)."""

import numpy as np
from jaxtyping import Float
from numpyro import diagnostics
from scipy import special

_MOST_RHAT = 1.01
_MOST_DIVERGENT_SHARE = 0.001
_LEAST_EFFECTIVE_SHARE = 0.1

Chains = Float[np.ndarray, "chains draws parameters"]


def judge(chains: Chains, divergences: int, thinning: int) -> tuple[dict[str, float], bool]:
    """The diagnostics, and whether they are sound."""
    (ess, rhat), count = worst_ess_and_rhat(chains), chains[..., 0].size
    smooth = divergences <= _MOST_DIVERGENT_SHARE * count * thinning
    sound = smooth and rhat < _MOST_RHAT and ess >= _LEAST_EFFECTIVE_SHARE * count
    return {"min_ess": ess, "max_rhat": rhat, "divergences": divergences}, bool(sound)


def worst_ess_and_rhat(chains: Chains) -> tuple[float, float]:
    half = chains.shape[1] // 2
    split = np.concatenate([chains[:, :half], chains[:, -half:]])
    bulk, folded = _normal_scores(split), _normal_scores(np.abs(split - np.median(split, axis=(0, 1))))
    with np.errstate(divide="ignore", invalid="ignore"):
        rhat = np.maximum(diagnostics.gelman_rubin(bulk), diagnostics.gelman_rubin(folded))
        ess = diagnostics.effective_sample_size(bulk)
    # Strongly alternating chains drive the estimate past any bound, and then below zero.
    most = split[..., 0].size * np.log10(split[..., 0].size)
    return float(np.min(np.where(ess < 0, most, np.minimum(ess, most)))), float(np.max(rhat))


def _normal_scores(chains: Chains) -> Chains:
    def ranks(values: np.ndarray) -> np.ndarray:
        _, position, ties = np.unique(values, return_inverse=True, return_counts=True)
        return (np.cumsum(ties) - (ties - 1) / 2)[position]

    flat = chains.reshape(-1, chains.shape[2])
    return special.ndtri((np.apply_along_axis(ranks, 0, flat) - 0.375) / (len(flat) + 0.25)).reshape(chains.shape)
