"""Results whose draws are given, so that an analysis can be tested with no sampler."""

import numpy as np
import numpyro.distributions as dist
import pandas as pd
import xarray as xr

import jaxlevy as jl
from jaxlevy.results import compat, layout

COV = 0.004**2 * np.array([[1, 0.6], [0.6, 1.5]])
DRIFT, SIGMA = 0.003, 0.03
FREE = dist.LogNormal(0.0, 1.0)  # it marks a parameter as estimated


def made(
    process, data, values, noise=None, paths="reported", shape=(2, 100), prior=None, parts=None, **settings
):
    """``values`` broadcast to (chains, draws). By default the true path is the reported one."""
    model = jl.Model(process, jl.GaussianNoise(COV) if noise is None else noise, **parts or {})
    attrs = layout.attributes(model, {"method": "pmmh", "seconds": 1.0, "draws": shape[1], **settings})
    values = {name: np.broadcast_to(x, shape) for name, x in values.items()}
    groups = {"posterior": layout.parameter_group(values, model, data.side).assign_attrs(attrs)}
    stats = {"lp": np.zeros(shape), "accepted": np.ones(shape, bool), "invalid": np.zeros(shape, bool)}
    groups["sample_stats"] = layout.draw_group(stats)
    if prior is not None:
        groups["prior"] = layout.parameter_group({k: x[None] for k, x in prior.items()}, model, data.side)
    if paths is not None:
        paths = (
            np.nan_to_num(np.c_[data.end, data.extreme], nan=data.start) if isinstance(paths, str) else paths
        )
        groups["latent"] = _latent(np.broadcast_to(paths, (*shape, len(data), 2)), data)
    return compat.assemble(groups | layout.data_groups(data), attrs)


def _latent(paths, data):
    dims = ("chain", "draw", "time")
    coords = dict(zip(dims, (*map(np.arange, paths.shape[:2]), layout.times(data)), strict=True))
    return xr.Dataset({"end": (dims, paths[..., 0]), data.side: (dims, paths[..., 1])}, coords)


def brownian(data, sigma=SIGMA, **options):
    return made(jl.BrownianMotion(DRIFT, FREE), data, {"sigma": sigma}, **options)


def brownian_series(periods, seed=0, cov=COV, side="high", durations=1.0, start=4.0, dates=None):
    """Reports and the truth, by the maximum of a Brownian bridge in NumPy."""
    random, t = np.random.default_rng(seed), np.broadcast_to(durations, periods)
    move = random.normal(DRIFT * t, SIGMA * np.sqrt(t))
    reach = np.sqrt(move**2 + 2 * SIGMA**2 * t * random.exponential(size=periods))
    end = start + np.cumsum(move)
    truth = np.c_[end, end - move / 2 + (reach if side == "high" else -reach) / 2]
    reports = truth + random.multivariate_normal([0, 0], cov, periods)
    return jl.Observations(
        reports[:, 0], start=start, durations=t, dates=dates, **{side: reports[:, 1]}
    ), truth


def monthly(log_returns, benchmark=None):
    dates = pd.date_range("2010-01-31", periods=len(log_returns), freq="ME")
    return jl.Observations(np.cumsum(log_returns), dates=dates, benchmark=benchmark)


def without(data, ends=(), extremes=()):
    end, extreme = data.end.copy(), data.extreme.copy()
    end[list(ends)], extreme[list(extremes)] = np.nan, np.nan
    frame = {"start": data.start, "durations": data.durations, "dates": data.dates, "points": data.points}
    return jl.Observations(end, **{data.side: extreme}, **frame)


def replaced(result, **groups):
    return compat.assemble(compat.groups(result) | groups, result.attrs)


def assert_near(estimate, exact):
    """Within four of its own standard errors."""
    assert abs(estimate.value - exact) < 4 * estimate.standard_error, (estimate, exact)


def traded_days(days, trades, spread, seed=0):
    """The open, high and close of about this many trades a day, each at the bid or the ask of a random walk."""
    minutes = 390
    random = np.random.default_rng(seed)
    true = np.cumsum(random.normal(0, 0.03 / np.sqrt(minutes), days * minutes)).reshape(days, minutes)
    traded = random.random(true.shape) < trades / minutes
    prices = np.where(traded, true + spread / 2 * random.choice([-1, 1], true.shape), np.nan)
    first, last = traded.argmax(axis=1), minutes - 1 - traded[:, ::-1].argmax(axis=1)
    return jl.Observations(
        prices[range(days), last], np.fmax.reduce(prices, axis=1), open=prices[range(days), first]
    )
