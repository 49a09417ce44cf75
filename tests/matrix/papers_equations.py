"""The matrix model as Caswell (2014) writes it, with dense matrices."""

import numpy as np
from scipy import linalg


def papers_equations(surviving, moves, start, z):
    """Equations 14 to 47, literally. `surviving` is ages x classes."""
    w, g = surviving.shape
    u = linalg.block_diag(*(np.diag(surviving[:-1, i], -1) for i in range(g)))
    d = linalg.block_diag(*moves)
    k = sum(np.kron(e, e.T) for e in np.eye(w * g).reshape(-1, w, g))
    joint = d @ k @ u @ k.T
    big = np.linalg.inv(np.eye(w * g) - joint)
    first, by_age, by_class, eye = (
        np.kron(np.eye(w)[0], start),
        np.kron(np.eye(w), np.ones(g)),
        np.kron(np.ones(w), np.eye(g)),
        np.eye(w),
    )
    s = by_age @ big @ first
    n = np.tril(np.outer(s, 1 / s))
    power = np.linalg.matrix_power
    factors = [
        lambda n: eye,
        lambda n: 2 * n - eye,
        lambda n: 6 * n @ n - 6 * n + eye,
        lambda n: 24 * power(n, 3) - 36 * n @ n + 14 * n - eye,
    ]
    eta = np.array([n.sum(axis=0) @ factor(n) for factor in factors])
    variance = eta[1] - eta[0] ** 2
    variance[-1] = 0  # All die in the last class. The root below would magnify its rounding.
    deaths = np.diag(1 - joint.sum(axis=0)) @ big @ first
    projected = np.array([by_class @ power(joint, t) @ first for t in range(w)])
    shares = projected / projected.sum(axis=1, keepdims=True)
    own_mean = big.sum(axis=0).reshape(w, g)
    own_variance = (big.sum(axis=0) @ (2 * big - np.eye(w * g))).reshape(w, g) - own_mean**2
    spread = [(shares * (z - (shares @ z)[:, None]) ** order).sum(axis=1) for order in (2, 3)]
    return {
        "survival": s,
        "hazard": -np.log((shares * surviving).sum(axis=1)),
        "fundamental": n,
        "visit_moments": [factor(np.diag(np.diag(n))) @ n for factor in factors],
        "moments": eta,
        "mean": eta[0],
        "variance": variance,
        "sd": np.sqrt(variance),
        "cv": np.sqrt(variance) / eta[0],
        "skewness": np.append((eta[2] - 3 * eta[0] * eta[1] + 2 * eta[0] ** 3)[:-1] / variance[:-1] ** 1.5, 0),
        "disparity": eta[0] @ np.diag(1 - np.append(s[1:] / s[:-1], 0)) @ n,
        "deaths": deaths.reshape(w, g),
        "age_at_death": by_age @ deaths,
        "frailty_at_death": by_class @ deaths,
        "abundance": projected,
        "frailty_distribution": shares,
        "mean_frailty": shares @ z,
        "frailty_variance": spread[0],
        "frailty_cv": np.sqrt(spread[0]) / (shares @ z),
        "frailty_skewness": spread[1] / np.maximum(spread[0], 1e-99) ** 1.5,
        "within_variance": (shares * own_variance).sum(axis=1),
        "between_variance": (shares * own_mean**2).sum(axis=1) - eta[0] ** 2,
    }, (u, d, k, joint, big)
