"""This module adds new periods to a fit, by one step of sequential Monte Carlo on the parameters (Chopin, 2002).

Each draw holds the state after the last fitted period. A particle filter from that state gives an unbiased
estimate of the new reports' density, which is the draw's weight, and a path through the new periods. The draws
are then resampled. When too few distinct ones are left, the longer series is sampled anew under the same priors.
The pilot population of single chains then begins around the old draws.
"""

import time
from typing import Any

import jax
import numpy as np
import xarray as xr
from jax import Array
from scipy import special

from jaxlevy import arguments
from jaxlevy.compiling import in_precision
from jaxlevy.data.continuation import continued
from jaxlevy.data.factors import Benchmarks, loaded
from jaxlevy.data.observations import Observations
from jaxlevy.data.series import Series, shared_length
from jaxlevy.fitting.problem import Problem, Settings
from jaxlevy.fitting.sampling import sample
from jaxlevy.likelihoods import registry
from jaxlevy.likelihoods.base import Choices, Path
from jaxlevy.likelihoods.inputs import informative
from jaxlevy.likelihoods.particle.sampling import ParticleLikelihood
from jaxlevy.mcmc.mixture import effective_size
from jaxlevy.model.model import Model
from jaxlevy.model.parts import Parts
from jaxlevy.model.period import State
from jaxlevy.model.trades import TradeNoise
from jaxlevy.results import compat, diagnostics, layout, priors
from jaxlevy.results.ahead import with_later_benchmark
from jaxlevy.results.compat import Result
from jaxlevy.results.draws import Draws
from jaxlevy.runtime.chains import take
from jaxlevy.runtime.devices import map_chains
from jaxlevy.variates.basic import as_key

_PARTICLES = 128
_PARTICLES_FOR_TRADES = 2048  # a Student law guides these, and only roughly
#: One compiled call filters this many draws.
_BLOCK = 128
#: Draws are moved once their effective number is under this, or under half of the fit's if that is less.
_LEAST_ESS = 200
#: They are also moved if under this share of one step's weights is effective.
_LEAST_SHARE = 0.1


def extended(
    idata: Result,
    longer_data: Any,
    benchmark: Benchmarks | None,
    seed: int,
    model: Model | None,
    progress: bool | None,
) -> Result:
    """Do the work of ``jaxlevy.update``, whose arguments these are, and leave the verdict to the caller."""
    began = time.monotonic()
    draws = Draws.of(idata).with_paths()
    benchmark = loaded(benchmark)
    data = continued(draws.data, longer_data, benchmark)
    random = np.random.default_rng([len(data), arguments.count("seed", seed, 0)])
    log_weights, paths = _filter_new_periods(draws, data, random)
    if np.isfinite(log_weights).any() and _same_past(draws, data):
        weights = special.softmax(log_weights)
        points = (np.arange(len(draws)) + random.random()) / len(draws)
        # The resampling is systematic, so the rows stay in order.
        rows = np.minimum(np.searchsorted(np.cumsum(weights), points), len(draws) - 1)
        result = _resampled(draws, data, rows, log_weights, paths, time.monotonic() - began)
        enough = _least_ess(result) >= min(_LEAST_ESS, result.attrs["ess_at_fit"] / 2)
        if enough and effective_size(weights) > _LEAST_SHARE * len(draws):
            return with_later_benchmark(result, benchmark)
    moved = _moved(draws, data, model or priors.model_of(draws), seed, progress)
    return with_later_benchmark(moved, benchmark)


def _same_past(draws: Draws, data: Observations) -> bool:
    """Say whether the fit read the same closes. If one has turned out stale, each draw's last state rests on it."""
    then, now = (np.isnan(informative(draws.parts(), x).end[: len(draws.data)]) for x in (draws.data, data))
    return np.array_equal(then, now)


def _filter_new_periods(
    draws: Draws, data: Observations, random: np.random.Generator
) -> tuple[np.ndarray, Path]:
    """Return each draw's log-likelihood of the new periods, and its path through them."""
    parts = draws.parts()
    series = informative(parts, data).relative_series
    first = len(draws.data)
    later = Series(take(series.periods, np.s_[first:]), series.real[first:], series.sign, series.most_points)
    anchor = data.start + series.periods.shift[:first].sum()
    states = draws.last_states()._replace(end=draws.ends()[:, -1] - anchor)
    sticks = int(draws.settings.get("sticks", 15))
    particles = _PARTICLES_FOR_TRADES if isinstance(parts.noise, TradeNoise) else _PARTICLES
    likelihood = registry.GENERAL.cheapest(parts, later, Choices(particles, sticks))
    rows = np.arange(-(-len(draws) // _BLOCK) * _BLOCK).reshape(-1, _BLOCK) % len(draws)
    words = random.integers(2**32, size=(*rows.shape, 2), dtype=np.uint32)
    shared = in_precision((likelihood, series.padded(shared_length(len(data))), later))
    found = map_chains(_filter_block, None, shared, (words, in_precision(take((parts, states), rows))), 1)
    log_weights, path = jax.tree.map(lambda x: x.reshape(-1, *x.shape[2:])[: len(draws)].astype(float), found)
    anchors = anchor + np.cumsum(later.periods.shift)
    return np.nan_to_num(log_weights, nan=-np.inf, neginf=-np.inf), path._replace(
        truth=path.truth.less(-anchors)
    )


def _filter_block(
    _: None, shared: tuple[ParticleLikelihood, Series, Series], own: tuple[Array, tuple[Parts, State]]
) -> tuple[Array, Path]:
    likelihood, series, later = shared

    def one(row: tuple[Array, tuple[Parts, State]]) -> tuple[Array, Path]:
        words, (parts, state) = row
        return likelihood.from_state(as_key(words), parts, state, series, later)

    return jax.lax.map(one, own)


def _resampled(
    draws: Draws, data: Observations, rows: np.ndarray, log_weights: np.ndarray, paths: Path, seconds: float
) -> Result:
    """Return the result whose draws are these rows of the old ones, with their paths carried on."""
    groups = compat.groups(draws.result)
    chains, count = draws.shape

    def chosen(values: np.ndarray) -> np.ndarray:
        return values[rows].reshape(chains, count, *values.shape[1:])

    def resampled(group: xr.Dataset) -> xr.Dataset:
        group = group.sel({dim: draws.parameters[dim].values for dim in layout.DRAWS}).transpose(
            *layout.DRAWS, ...
        )
        values = {name: chosen(x.values.reshape(-1, *x.shape[2:])) for name, x in group.items()}
        return group.copy(data=values).assign_coords(chain=np.arange(chains), draw=np.arange(count))

    latent = {}
    for name, new in layout.latent_values(paths, data.side).items():
        past = draws.latent(name) if new.ndim == 2 and name != layout.PENDING else None
        latent[name] = chosen(new if past is None else np.c_[past, new])
    if (start := draws.latent("start")) is not None:
        latent["start"] = chosen(start)
    stats = resampled(groups["sample_stats"])
    for name in {"lp", "total_log_likelihood"} & stats.keys():
        stats[name] = stats[name] + chosen(log_weights)

    attrs = {key: value for key, value in draws.settings.items() if not key.startswith("log_evidence")}
    attrs.setdefault("ess_at_fit", None)
    attrs["ess_at_fit"] = attrs["ess_at_fit"] or _least_ess(draws.result)
    attrs |= {"update": "reweighted", "draws": count, "thin_paths": 1, "seconds": seconds}
    posterior = resampled(draws.parameters)
    attrs |= layout.summary_attributes(posterior)
    posterior.attrs = attrs
    new_groups = {
        "posterior": posterior,
        "latent": layout.latent_dataset(latent, 1, data),
        "sample_stats": stats,
    }
    prior = {"prior": groups["prior"]} if "prior" in groups else {}
    return compat.assemble(new_groups | prior | layout.data_groups(data), attrs)


def _least_ess(result: Result) -> float:
    """Return the least effective sample size. Copies of a draw lie side by side, so ArviZ counts them as one."""
    entries = diagnostics.scalars(compat.groups(result)["posterior"]).to_dataarray("name")
    unit = (entries - entries.mean(layout.DRAWS)) / entries.std(layout.DRAWS)
    with np.errstate(all="ignore"):
        return float(compat.ess(unit.transpose(*layout.DRAWS, ...).to_dataset(name="x"), "mean")["x"].min())


def _moved(draws: Draws, data: Observations, model: Model, seed: int, progress: bool | None) -> Result:
    """Sample the longer series with the settings of the earlier fit."""
    stored = draws.settings
    automatic = "choices" in stored
    method = stored["method"]
    if registry.LIKELIHOODS[method].refusal(model.parts, data.relative_series):
        method = registry.fastest(model.parts, data.relative_series).name
    exact_bars = method == stored["method"] == "bars" and not automatic and "populations" not in stored
    settings = Settings(
        method=method,
        chains=int(stored["chains"]),
        draws=int(stored["draws"]) // (2 if automatic else 1),
        seed=seed,
        warmup=int(stored["warmup"]),
        particles=int(stored["particles"]) if exact_bars else None,
        sticks=int(stored.get("sticks", 15)),
        thin_paths=int(stored["thin_paths"]),
    )
    kept = ("choices", "name", "input_warnings")
    notes = {"update": "moved"} | {name: stored[name] for name in kept if name in stored}
    return sample(
        Problem.of(model, data, settings), progress, automatic, priors.positions(draws, model), notes
    )
