"""Traded prices: errors whose size is known, and a published posterior."""

import dataclasses
import itertools
import time
from typing import Any

import bidask
import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist

import jaxlevy as jl
from benchmarks.truth.common import SP500, Rows, Study, analyze, health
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
                result = analyze(series)
                suspect = jl.true_path(result)["suspect"].to_numpy()
                row = {
                    "error, %": 100 * jl.performance(result).loc["error", "true"],
                    "suspect": suspect.sum(),
                    "correction": result.attrs["correction"],
                }
                yield name, row | {"misprints found": suspect[wrong].sum(), **health(result)}


def bounce(study: Study) -> Rows:
    """200 days of a random walk with 3% of volatility, traded at the bid or the ask in some of a day's 390 minutes.

    The figures are half spreads in percent. EDGE sees the lows too. Each replicate is a fit, so ask for few.
    """
    for trades, spread in itertools.product((4, 40, 390), (0.0, 0.01, 0.03)):
        if study.wants(name := f"{trades} trades, spread {spread:.0%}"):
            found = []
            for seed in range(study.replicates):
                opens, highs, lows, closes = _traded_days(trades, spread, seed)
                result = analyze(jl.Observations(closes, highs, open=opens))
                peer = bidask.edge(*np.exp([opens, highs, lows, closes])) / 2
                found.append([jl.performance(result).loc["error", "true"], peer])
            means = 100 * np.mean(found, axis=0)
            errors = 100 * np.sqrt(np.mean((np.array(found) - spread / 2) ** 2, axis=0))
            columns = ("found", "by EDGE", "RMS error", "EDGE's RMS error")
            yield name, dict(zip(columns, [*means, *errors], strict=True))


def _traded_days(trades: int, spread: float, seed: int) -> tuple[np.ndarray, ...]:
    """Return the log opens, highs, lows and closes. A day with no trade has none."""
    days, minutes = 200, 390
    random = np.random.default_rng(seed)
    true = np.cumsum(random.normal(0, 0.03 / np.sqrt(minutes), days * minutes)).reshape(days, minutes)
    traded = random.random(true.shape) < trades / minutes
    prices = np.where(traded, true + spread / 2 * random.choice([-1, 1], true.shape), np.nan)
    opens = prices[range(days), traded.argmax(axis=1)]
    closes = prices[range(days), minutes - 1 - traded[:, ::-1].argmax(axis=1)]
    return opens, np.fmax.reduce(prices, axis=1), np.fmin.reduce(prices, axis=1), closes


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
