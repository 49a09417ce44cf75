"""The peer for the hierarchical model: the same posterior, as a NumPyro user would write it."""

import sys
import time

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pandas as pd
from numpyro.infer import MCMC, NUTS, init_to_value

from jfrail.estimators.bayes.convergence import worst_ess_and_rhat


def model(born: jax.Array, t: jax.Array, deaths: jax.Array, exposure: jax.Array) -> None:
    b_line = numpyro.sample("b_mean", dist.Normal(0, 0.222)) + numpyro.sample("b_trend", dist.Normal(0, 0.00126)) * born
    gamma_line = numpyro.sample("gamma_mean", dist.HalfNormal(1))
    gamma_line += numpyro.sample("gamma_trend", dist.Normal(0, 0.0114)) * born
    b_spread = numpyro.sample("b_spread", dist.HalfNormal(0.0222))
    gamma_spread = numpyro.sample("gamma_spread", dist.HalfNormal(0.2))
    with numpyro.plate("cohorts", len(born)):
        a = numpyro.sample("a", dist.LogNormal(-5.01, 3))
        b = numpyro.sample("b", dist.Normal(b_line, b_spread))
        gamma = numpyro.sample("gamma", dist.TruncatedNormal(gamma_line, gamma_spread, low=0))
        c = numpyro.sample("c", dist.HalfNormal(0.0222))
    rate = a * jnp.exp(b * t) / (1 + gamma * a / b * jnp.expm1(b * t)) + c
    numpyro.factor("deaths", deaths * jnp.log(rate) - exposure * rate)


if __name__ == "__main__":
    numpyro.set_host_device_count(4)
    numpyro.enable_x64()
    rows = pd.read_csv(sys.argv[1]).query("sex == 'female' and 60 <= age <= 104")
    deaths, exposure = (rows.pivot(index="age", columns="cohort", values=v).fillna(0) for v in ("deaths", "exposure"))
    born = deaths.columns.to_numpy(float)
    data = (born - born.mean(), deaths.index.to_numpy()[:, None] - 59.5, deaths.to_numpy(), exposure.to_numpy())
    start = {name: np.full(len(born), v) for name, v in {"a": 0.01, "b": 0.11, "gamma": 0.1, "c": 0.003}.items()}
    start |= {
        "b_mean": 0.11,
        "b_trend": 0.0,
        "b_spread": 0.005,
        "gamma_mean": 0.1,
        "gamma_trend": 0.0,
        "gamma_spread": 0.03,
    }
    kernel = NUTS(model, init_strategy=init_to_value(values=start))
    sampler = MCMC(kernel, num_warmup=500, num_samples=500, num_chains=4, progress_bar=False)
    began, key, parts = time.perf_counter(), jax.random.key(0), []
    for _ in range(12):
        sampler.run(key, *data)
        drawn = sampler.get_samples(group_by_chain=True)
        parts.append(np.concatenate([np.atleast_3d(values) for values in drawn.values()], axis=2))
        ess, rhat = worst_ess_and_rhat(np.concatenate(parts, axis=1))
        if ess >= 400 and rhat < 1.01:
            break
        sampler.post_warmup_state = sampler.last_state
        key = sampler.last_state.rng_key
    print(time.perf_counter() - began, ess, rhat, drawn["b_spread"].mean())
