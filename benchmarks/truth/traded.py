"""Traded prices: errors whose size is known, and a published posterior."""

import dataclasses
import time
import warnings
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist

import jaxlevy as jl
from benchmarks.truth.common import SP500, Rows, Study, analyze, health
from jaxlevy.model import automatic
from jaxlevy.results import diagnostics, layout

WINDOWS = {"2021-2023": {"since": "2021-01-01", "until": "2023-11-01"}, "2010-2025": {}}
#: Kastner's stochvol vignette: the posterior means and standard deviations.
PUBLISHED = {"mu": (-10.137, 0.227), "phi": (0.9935, 0.0028), "sigma": (0.0656, 0.0100)}


def errors(study: Study) -> Rows:
    """The weekly S&P 500 as it is, with independent errors on open, high and close, and with two misprints."""
    for window, dates in WINDOWS.items():
        data = study.read(SP500, "W", **dates)
        random = np.random.default_rng(0)
        cases = {"as it is": (data, [])}
        for size in (0.002, 0.005, 0.01):
            noisy = {k: getattr(data, k) + random.normal(0, size, len(data)) for k in ("open", "high", "end")}
            cases[f"{size:.1%} added"] = (dataclasses.replace(data, **noisy), [])
        wrong = [len(data) // 3, 2 * len(data) // 3]
        end = data.end.copy()
        end[wrong] += np.log([1.05, 0.95])
        cases["two misprints"] = (dataclasses.replace(data, end=end), wrong)
        for case, (series, wrong) in cases.items():
            if study.wants(name := f"{window}, {case}"):
                result = _short_fit(series) if len(series) > 500 and "added" in case else analyze(series)
                suspect = jl.true_path(result)["suspect"].to_numpy()
                row = {
                    "error, %": 100 * jl.performance(result).loc["error", "true"],
                    "suspect": suspect.sum(),
                }
                yield name, row | {"misprints found": suspect[wrong].sum(), **health(result)}


def _short_fit(data: jl.Observations) -> Any:
    """With large errors a long series needs many particles. A short run of the same model shows their size."""
    model, data, _ = automatic.choose(data)
    with warnings.catch_warnings(action="ignore", category=jl.FitWarning):
        return jl.fit(model, data, "bars", draws=150, warmup=50, particles=32)


def stochvol(study: Study) -> Rows:
    """Gaussian stochastic volatility of the euro's demeaned daily returns, against NumPyro's NUTS."""
    data = study.read("eurusd_stochvol.csv", "rows")
    returns = np.diff(data.end, prepend=data.start)
    returns -= returns.mean()
    for name, sample in (("jaxlevy", _with_jaxlevy), ("NUTS", _with_nuts)):
        if study.wants(name):
            began = time.monotonic()
            draws = sample(returns)
            seconds = time.monotonic() - began
            table = diagnostics.summarise(layout.draw_group(draws))
            row = {"seconds": seconds, "ESS a second": table["ess_bulk"].min() / seconds}
            for key, (mean, _) in PUBLISHED.items():
                error = table.loc[key, "sd"] / np.sqrt(table.loc[key, "ess_bulk"])
                row |= {key: table.loc[key, "mean"], f"{key} sd": table.loc[key, "sd"]}
                row[f"{key} z"] = (table.loc[key, "mean"] - mean) / error
            yield name, row


def _with_jaxlevy(returns: np.ndarray) -> dict[str, np.ndarray]:
    # (phi + 1) / 2 is Beta(20, 1.1). Its mass under phi = 0 is one in a million, and is rejected.
    persistence = dist.TransformedDistribution(
        dist.Beta(20.0, 1.1), dist.transforms.AffineTransform(-1.0, 2.0, dist.constraints.unit_interval)
    )
    model = jl.Model(
        jl.BrownianMotion(0.0, dist.LogNormal(-5.0, 0.5)),
        jl.GaussianNoise(1e-12 * np.eye(2)),
        volatility=jl.Volatility(persistence, dist.HalfNormal(0.1**0.5), 0.0),
    )
    posterior = jl.fit(model, jl.Observations(np.cumsum(returns)), "kalman", thin_paths=None).posterior
    return {
        "mu": 2 * np.log(posterior["sigma"].values),
        "phi": posterior["volatility_persistence"].values,
        "sigma": posterior["volatility_shock"].values,
    }


def _with_nuts(returns: np.ndarray) -> dict[str, np.ndarray]:
    def model() -> None:
        mu = numpyro.sample("mu", dist.Normal(-10.0, 1.0))
        phi = numpyro.deterministic("phi", 2 * numpyro.sample("share", dist.Beta(20.0, 1.1)) - 1)
        sigma = numpyro.sample("sigma", dist.HalfNormal(0.1**0.5))
        shocks: Any = sigma * numpyro.sample("z", dist.Normal().expand([len(returns)]))
        shocks = shocks.at[0].divide(jnp.sqrt(1 - phi**2))
        h = jax.lax.scan(lambda last, shock: (phi * last + shock,) * 2, 0.0, shocks)[1]
        numpyro.sample("returns", dist.Normal(0.0, jnp.exp((mu + h) / 2)), obs=returns)

    sampler = numpyro.infer.MCMC(
        numpyro.infer.NUTS(model), num_warmup=500, num_samples=1500, progress_bar=False
    )
    sampler.run(jax.random.key(0))
    return {name: np.asarray(sampler.get_samples(group_by_chain=True)[name], float) for name in PUBLISHED}
