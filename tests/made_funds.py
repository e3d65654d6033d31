"""Fits of Gaussian smoothed funds whose posterior is exact, by dense linear algebra and no sampler."""

import numpy as np
import pandas as pd

import jaxlevy as jl
from jaxlevy.data.factors import with_factors
from jaxlevy.model.exposure import Exposure
from jaxlevy.results import compat, layout
from tests.made import FREE

EARLIER = 40  # periods before the series, which fill the backlog


def level(returns, frequency="ME", first="2000-12-31"):
    """Prices that start from 100."""
    dates = pd.date_range(first, periods=len(returns) + 1, freq=frequency)
    return pd.Series(100 * np.exp(np.r_[0.0, np.cumsum(returns)]), dates)


def observations(prices):
    logs = np.log(prices.to_numpy())
    return jl.Observations(logs[1:], start=logs[0], dates=prices.index[1:])


def made_fund(true, decay, sigma, error=1e-4, beta=0.0, alpha=0.0, benchmark=None, seed=0, draws=256):
    """The fit of a fund with these true prices, whose reports show the share 1 - decay of the backlog each period.

    All its parameters are known. A benchmark is a Series, or a dict of them with a beta for each.
    """
    random = np.random.default_rng(seed)
    returns = np.diff(np.log(true.to_numpy()))
    count = len(returns)
    lags = np.subtract.outer(np.arange(-1, count), np.arange(-EARLIER, count))
    held = np.where(lags >= 0, decay ** (np.abs(lags) + 1.0), 0.0)
    unit = np.eye(EARLIER + count)[EARLIER:]
    design = np.cumsum(unit, axis=0) - held[1:] + held[0]
    earlier = random.normal(alpha, sigma, EARLIER)
    reports = design @ np.r_[earlier, returns] + random.normal(0, error, count)
    data = observations(true.iloc[0] * pd.Series(np.exp(np.r_[0.0, reports]), true.index))
    if benchmark is not None:
        named = isinstance(benchmark, dict)
        given = {name: observations(x) for name, x in benchmark.items()} if named else observations(benchmark)
        data = with_factors(data, given)
    market = np.zeros(count) if benchmark is None else np.c_[data.benchmark] @ np.ravel(beta)
    prior = alpha + np.r_[np.zeros(EARLIER), market]
    unconditioned = prior + random.normal(0, sigma, (2 * draws, EARLIER + count))
    misses = reports - unconditioned @ design.T - random.normal(0, error, (2 * draws, count))
    gain = np.linalg.solve(design @ design.T + (error / sigma) ** 2 * np.eye(count), design)
    paths = unconditioned + misses @ gain
    unreported = paths @ held.T
    start = data.start + unreported[:, 0]
    ends = start[:, None] + np.cumsum(paths[:, EARLIER:], axis=1)
    latent = {"end": ends, "high": ends, "start": start, "unreported": unreported[:, 1:]}
    latent["backlog_latest"] = paths[:, -1]
    latent["backlog_older"] = paths[:, -2::-1] @ decay ** np.arange(EARLIER + count - 1)
    model = jl.Model(
        jl.BrownianMotion(0.0, FREE),
        jl.GaussianNoise(error**2 * np.eye(2)),
        smoothing=jl.Smoothing(decay, decay, decay),
        _exposure=Exposure(alpha, beta),
    )
    attrs = layout.attributes(model, {"method": "kalman", "seconds": 1.0, "draws": draws})
    groups = {
        "posterior": layout.parameter_group({"sigma": np.full((2, draws), sigma)}, model, "high"),
        "latent": layout.latent_dataset(
            {k: x.reshape(2, draws, *x.shape[1:]) for k, x in latent.items()}, 1, data
        ),
    }
    return compat.assemble(groups | layout.data_groups(data), attrs)
