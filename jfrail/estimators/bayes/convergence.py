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
    ess, rhat = worst_ess_and_rhat(chains)
    draws = chains[..., 0].size
    few_divergences = divergences <= _MOST_DIVERGENT_SHARE * draws * thinning
    sound = few_divergences and rhat < _MOST_RHAT and ess >= _LEAST_EFFECTIVE_SHARE * draws
    return {"min_ess": ess, "max_rhat": rhat, "divergences": divergences}, bool(sound)


def worst_ess_and_rhat(chains: Chains) -> tuple[float, float]:
    """The least bulk effective sample size and the greatest R-hat of any parameter.

    Halving the chains shows a drift within them. Folding them at the median shows a difference in their spreads.
    """
    half = chains.shape[1] // 2
    halves = np.concatenate([chains[:, :half], chains[:, -half:]])
    bulk = _normal_scores(halves)
    folded = _normal_scores(np.abs(halves - np.median(halves, axis=(0, 1))))
    with np.errstate(divide="ignore", invalid="ignore"):
        rhat = np.maximum(diagnostics.gelman_rubin(bulk), diagnostics.gelman_rubin(folded))
        ess = diagnostics.effective_sample_size(bulk)

    # Strongly alternating chains drive the estimate past any bound, and then below zero.
    draws = halves[..., 0].size
    most = draws * np.log10(draws)
    ess = np.where(ess < 0, most, np.minimum(ess, most))
    return float(np.min(ess)), float(np.max(rhat))


def _normal_scores(chains: Chains) -> Chains:
    """The normal quantile of each draw's rank among all chains, with Blom's offset."""
    pooled = chains.reshape(-1, chains.shape[2])
    ranks = np.apply_along_axis(_mean_ranks, 0, pooled)
    return special.ndtri((ranks - 0.375) / (len(pooled) + 0.25)).reshape(chains.shape)


def _mean_ranks(values: np.ndarray) -> np.ndarray:
    _, position, ties = np.unique(values, return_inverse=True, return_counts=True)
    return (np.cumsum(ties) - (ties - 1) / 2)[position]
