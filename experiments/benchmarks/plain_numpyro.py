"""The peer for the whole command: one posterior as a NumPyro user would write it, with four parallel chains."""

import sys

import jax
import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist
import pandas as pd
from numpyro.infer import MCMC, NUTS


def model(t: jax.Array, deaths: jax.Array, exposure: jax.Array) -> None:
    a = numpyro.sample("a", dist.LogNormal(-5, 2))
    b = numpyro.sample("b", dist.LogNormal(-2.3, 0.5))
    gamma = numpyro.sample("gamma", dist.HalfNormal(0.5))
    c = numpyro.sample("c", dist.HalfNormal(0.02))
    rate = a * jnp.exp(b * t) / (1 + gamma * a / b * jnp.expm1(b * t)) + c
    numpyro.factor("deaths", deaths * jnp.log(rate) - exposure * rate)


if __name__ == "__main__":
    numpyro.set_host_device_count(4)
    numpyro.enable_x64()
    rows = pd.read_csv(sys.argv[1]).query("year == 1950 and sex == 'female' and 60 <= age <= 104")
    sampler = MCMC(NUTS(model), num_warmup=1000, num_samples=1000, num_chains=4, progress_bar=False)
    sampler.run(jax.random.key(0), rows.age.to_numpy() - 59.5, rows.deaths.to_numpy(), rows.exposure.to_numpy())
    sampler.print_summary()
