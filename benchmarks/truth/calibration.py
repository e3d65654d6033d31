"""Simulation-based calibration of the optional parts (Talts and others, 2018).

If the posterior is right, a truth drawn from the prior has a uniform rank among the posterior's draws.
"""

import warnings

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from scipy import stats

import jaxlevy as jl
from benchmarks.truth.common import Rows, Study
from jaxlevy.model.gap import LoadedGap
from jaxlevy.model.misprints import MisprintNoise

_FUNDS_A_REPLICATE = 5  # so 200 by default
_PROCESS = jl.NormalInverseGaussian(0.001, dist.LogNormal(np.log(0.02), 0.3), 2.0)
_NOISE = MisprintNoise(dist.LogNormal(np.log(0.002), 0.5))
_VOLATILITY = jl.Volatility(dist.Beta(14.0, 3.0), dist.LogNormal(-1.2, 0.3), dist.Uniform(-0.8, 0.8))
_GAP = LoadedGap(dist.LogNormal(-5.0, 0.4), 1.5, loading=dist.Normal(0.0, 0.1))
#: Each method's model, and the length of its series.
MODELS = {
    "bars": (
        jl.Model(_PROCESS, _NOISE, volatility=_VOLATILITY, gap=_GAP),
        40,
    ),
    "kalman": (jl.Model(_PROCESS, _NOISE, volatility=_VOLATILITY, smoothing=jl.Smoothing(decay=0.3)), 60),
}


def ranks(study: Study) -> Rows:
    """The p-values of Kolmogorov and Smirnov's test that the ranks are uniform."""
    for method in filter(study.wants, MODELS):
        model, periods = MODELS[method]
        found: dict[str, list[float]] = {}
        for seed in range(study.replicates):
            data, path, parameters = jl.simulate(model, periods, seed)
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", jl.FitWarning)
                result = jl.fit(model, data, method, chains=2, draws=300, seed=seed, warmup=40)
            pairs = {name: (result.posterior[name].values, truth) for name, truth in parameters.items()}
            for name, index in (("middle close", periods // 2), ("last close", -1)):
                pairs[name] = (result.latent["end"].values[..., index], path[index, 0])
            for name, (draws, truth) in pairs.items():
                found.setdefault(name, []).append(float(np.mean(draws < truth)))
        for name, values in found.items():
            covered = np.mean(np.abs(np.array(values) - 0.5) < 0.45)
            yield f"{method}, {name}", {"p": stats.kstest(values, "uniform").pvalue, "90% covered": covered}


def fund_ranks(study: Study) -> Rows:
    """The same for every parameter of the model that ``analyze`` builds for months, with all funds in one ``vmap``."""
    months = np.arange("2019-02", "2024-02", dtype="M8[M]").astype("M8[D]") - 1
    returns = np.random.default_rng(0).normal(0.005, 0.02, len(months))
    model = jl.choose_model(jl.Observations(np.cumsum(returns), dates=months))

    def one(key: jax.Array) -> tuple[dict[str, jax.Array], jax.Array]:
        data_key, fit_key = jax.random.split(key)
        data, _, truth = jl.simulate(model, len(months), seed=data_key)
        run = jl.sample(fit_key, model, data, draws=4, thin=4)
        return {name: jnp.mean(run.parameters[name] < value) for name, value in truth.items()}, run.converged

    keys = jax.random.split(jax.random.key(0), _FUNDS_A_REPLICATE * study.replicates)
    found, converged = jax.device_get(jax.jit(jax.vmap(one))(keys))
    for name, values in found.items():
        row = {
            "p": stats.kstest(values, "uniform").pvalue,
            "90% covered": np.mean(np.abs(values - 0.5) < 0.45),
        }
        yield name, row | {"funds": len(keys), "converged": converged.mean()}
