"""The bars likelihood against a bootstrap filter that breaks sticks."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import special

import jaxlevy as jl
from jaxlevy.compiling import compiled
from jaxlevy.likelihoods.bars.lattice import ordered_ancestors
from jaxlevy.likelihoods.bars.sampling import BarsLikelihood
from jaxlevy.likelihoods.base import Choices
from jaxlevy.model.gap import LoadedGap
from jaxlevy.model.misprints import MisprintNoise
from jaxlevy.model.parameters import as_floats
from jaxlevy.model.parts import Parts
from jaxlevy.model.period import Dynamics

pytestmark = pytest.mark.usefixtures("float64")

NAN = np.nan
LENGTH = 12  # every series is padded to this, so that tests share compiled code
RUNS = 400
BARS = BarsLikelihood(particles=32, durations=2)
PROCESS = jl.NormalInverseGaussian(0.008, 0.016, 1.5, skew=-0.007)
VOLATILITY = jl.Volatility(0.85, 0.45, -0.7)
GAP = jl.Gap(0.007, 0.8, mean=0.002, skew=-0.003)
FULL = Parts(PROCESS, MisprintNoise(0.006, rate=0.03, size=0.03), VOLATILITY, GAP)
PRECISE = FULL._replace(noise=MisprintNoise(1e-4))

#: Open, high, close and duration, in percent. It has every kind of hole, and highs under both ends.
HOLES = np.array(
    [
        [0.3, 1.5, 1.1, 1],
        [0.8, 0.6, -2.9, 1],
        [NAN, -3.1, -4.0, 1],
        [-3.5, NAN, -1.0, 2],
        [-1.2, 0.9, NAN, 1],
        [NAN, NAN, NAN, 1],
        [1.0, 2.0, 2.3, 2],
        [NAN, NAN, 1.4, 1],
        [1.6, NAN, NAN, 1],
        [NAN, 3.0, NAN, 1],
    ]
)


def holes(side="high"):
    opens, extremes, ends = (1 if side == "high" else -1) * HOLES.T[:3] / 100
    return jl.Observations(ends, open=opens, durations=HOLES[:, 3], **{side: extremes})


@compiled()
def _run(likelihood, seed, parts, series):
    keys = jax.vmap(jax.random.fold_in, (None, 0))(jax.random.key(seed), jnp.arange(len(series)))
    evaluation = likelihood(keys, parts, series)
    return evaluation.increments, evaluation.draw()


def runs(parts, data, likelihood=BARS, count=RUNS, length=LENGTH):
    """The increments and the paths of independent runs."""
    series = data.likelihood_series().padded(length)
    results = [jax.device_get(_run(likelihood, seed, as_floats(parts), series)) for seed in range(count)]
    return jax.tree.map(lambda *rows: np.stack(rows), *results)


def log_mean(logs):
    """The log of the mean of unbiased estimates, and its standard error."""
    mean = special.logsumexp(logs, axis=0) - np.log(len(logs))
    return mean, np.exp(logs - mean).std(axis=0, ddof=1) / np.sqrt(len(logs))


def weighted_mean(values, log_weights):
    weights = special.softmax(log_weights)
    mean = weights @ values
    return mean, np.sqrt(weights**2 @ (values - mean) ** 2)


def assert_agree(first, second):
    """Each is a mean and its standard error."""
    scores = (first[0] - second[0]) / np.hypot(first[1], second[1])
    assert np.max(np.abs(scores)) < 4.5, np.round(scores, 1)


@compiled()
def _bootstrap(seed, parts, series):
    count = 4000
    dynamics = Dynamics.of(parts, series, 14)

    def step(state, row):
        key, period = row
        move_key, choice_key = jax.random.split(key)
        after, outcome = dynamics.step(move_key, state, period)
        logs = parts.noise.log_density(period.reported - outcome.truth.shown, period.observed)
        if parts.gap is not None:
            error = jnp.nan_to_num(period.open - outcome.truth.open)[:, None] * np.array([1.0, 0.0])
            logs += parts.noise.log_density(error, ~jnp.isnan(period.open) & np.array([True, False]))
        chosen = jax.random.choice(choice_key, count, (count,), p=jax.nn.softmax(logs))
        after = jax.tree.map(lambda x: x[chosen], after._replace(end=after.end - period.shift))
        increment = jax.nn.logsumexp(logs) - np.log(count)
        return after, (increment, chosen, outcome.truth.less(period.shift), state)

    def back(index, row):
        index = row[0][index]
        return index, jax.tree.map(lambda x: x[index], row[1])

    keys = jax.random.split(jax.random.key(seed), len(series) + 1)
    rows = keys[1:], series.periods
    last, (increments, chosen, truths, states) = jax.lax.scan(step, dynamics.initial(keys[0], (count,)), rows)
    paths = jax.lax.scan(back, jnp.arange(count), (chosen, truths), reverse=True)[1]
    return increments, (paths, last), states


def moments(tree):
    """The first two moments of each leaf over its last axis, in one row."""
    leaves = [np.asarray(leaf) for leaf in jax.tree.leaves(tree)]
    return np.hstack([np.mean(leaf**power, axis=-1) for leaf in leaves for power in (1, 2)])


def bootstrap(parts, data, count=40):
    """For each run: the cumulative log-likelihoods, the path's moments, and those of the earlier states."""
    results = [_bootstrap(seed, as_floats(parts), data.likelihood_series()) for seed in range(count)]
    rows = [(np.cumsum(logs), moments(path), moments(states)) for logs, path, states in results]
    return [np.stack(column) for column in zip(*rows, strict=True)]


def assert_matches_bootstrap(parts, data):
    periods = len(data)
    increments, path = runs(parts, data, count=2000)
    logs = np.cumsum(increments[:, :periods], axis=1)
    reference, reference_paths, _ = bootstrap(parts, data)
    assert_agree(log_mean(logs), log_mean(reference))
    drawn = jax.tree.map(lambda x: x[:, :periods], path.truth), jax.tree.map(lambda x: x[:, None], path.last)
    powers = np.hstack([leaf**power for leaf in jax.tree.leaves(drawn) for power in (1, 2)])
    assert_agree(weighted_mean(powers, logs[:, -1]), weighted_mean(reference_paths, reference[:, -1]))


@pytest.mark.slow
def test_likelihood_and_paths_match_stick_breaking_with_every_kind_of_hole():
    assert_matches_bootstrap(FULL, holes())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("parts", "side"),
    [
        (FULL, "low"),
        (FULL._replace(gap=None), "high"),
        (FULL._replace(gap=LoadedGap(**vars(GAP), loading=0.25)), "low"),
        (FULL._replace(volatility=None, noise=jl.GaussianNoise(jl.Covariance(0.005, 0.008, 0.7))), "low"),
        (FULL._replace(noise=jl.StudentNoise(jl.Covariance(0.006, 0.004, -0.3))), "high"),
    ],
    ids=["lows", "no gap", "loaded gap", "gaussian", "student"],
)
def test_other_models_match_stick_breaking(parts, side):
    assert_matches_bootstrap(parts, holes(side))


@pytest.mark.slow
def test_states_match_stick_breaking():
    data = holes("low")
    draw = jax.jit(
        lambda seed: BARS.states(jax.random.key(seed), as_floats(FULL), data.likelihood_series(), 256)
    )
    drawn = np.stack([moments(draw(seed)) for seed in range(40)])
    reference = bootstrap(FULL, data)[2]
    varies = reference.std(axis=0) > 0
    assert_agree(*(weighted_mean(rows[:, varies], np.zeros(len(rows))) for rows in (drawn, reference)))


def test_resampling_is_unbiased_and_ordered():
    weights = np.array([0.3, 0.0, 0.05, 0.4, 0.25, 0.0])
    values = np.array([2.0, -1.0, 2.0, 0.5, 3.0, 4.0])
    offsets = (np.arange(1000) + 0.5) / 1000
    chosen = np.asarray(jax.vmap(ordered_ancestors, (0, None, None))(offsets, weights, values))
    np.testing.assert_allclose(np.bincount(chosen.ravel(), minlength=6) / chosen.size, weights, atol=1e-3)
    assert np.all(np.diff(values[chosen], axis=1) >= 0)


def precise_bars():
    """Bars with no error, some of whose highs are their opens or their closes."""
    model = jl.Model(PROCESS, MisprintNoise(1e-9, rate=1e-9), volatility=VOLATILITY, gap=GAP)
    data = jl.simulate(model, LENGTH, seed=0).data
    return data.replaced(high=np.where(np.arange(LENGTH) % 3, data.high, np.maximum(data.open, data.end)))


@pytest.mark.slow
def test_variance_is_small_where_the_density_is_unbounded():
    # A thousand periods may have a variance of 1.5.
    assert runs(PRECISE, precise_bars())[0].sum(axis=1).var() < 1.5 * LENGTH / 1000


@pytest.mark.parametrize("size", [-0.15, np.log(10)])
@pytest.mark.parametrize(("name", "field"), [("open", "open"), ("high", "extreme"), ("end", "end")])
def test_a_misprint_shows_in_the_path_and_costs_little_variance(name, field, size):
    clean = precise_bars()
    data = clean.replaced(**{name: getattr(clean, name) + size * (np.arange(LENGTH) == 5)})
    increments, path = runs(PRECISE, data, count=200)
    true = getattr(path.truth, field)[:, 5] + data.anchors()[5]
    assert np.mean(np.abs(true - getattr(clean, name)[5]) < abs(size) / 2) > 0.9
    assert increments.sum(axis=1).var() < 0.5


def test_padding_adds_nothing_and_values_out_of_range_give_nan():
    assert not runs(FULL, holes(), count=1)[0][0, len(HOLES) :].any()
    negative = jax.tree.map(lambda x: -x, GAP)
    assert np.isnan(runs(FULL._replace(gap=negative), holes(), count=1)[0]).all()


@pytest.mark.slow
def test_padding_changes_nothing():
    padded = runs(FULL, holes(), count=3)
    plain = runs(FULL, holes(), count=3, length=len(HOLES))
    for long, short in zip(jax.tree.leaves(padded), jax.tree.leaves(plain), strict=True):
        np.testing.assert_allclose(long[:, : len(HOLES)] if long.ndim == 2 else long, short, atol=1e-4)


@pytest.mark.slow
def test_calibration_refines_the_nodes_only_where_they_are_too_coarse():
    series = jl.simulate(
        jl.Model(PROCESS, PRECISE.noise, volatility=VOLATILITY, gap=GAP), 300
    ).data.likelihood_series()
    run = jax.jit(lambda likelihood, keys, parts: likelihood(keys, parts, series).increments)

    def evaluate(likelihood, positions):
        keys = jax.random.split(jax.random.key(0), (len(positions), len(series)))
        parts = [as_floats(PRECISE._replace(volatility=jl.Volatility(*row))) for row in positions]
        return np.stack([run(likelihood, *row) for row in zip(keys, parts, strict=True)])

    def calibrated(centre):
        probes = centre * np.random.default_rng(0).uniform([0.97, 0.7, 0.98], [1.0, 1.3, 1.02], (8, 3))
        return BarsLikelihood.cheapest(PRECISE, series, Choices(particles=16)).calibrated(
            evaluate, centre, probes
        )

    usual, facts = calibrated(np.array([0.85, 0.45, -0.5]))
    assert (usual.level, usual.particles) == (0, 16)
    assert facts["grid_error"] < 0.1
    assert 0 < facts["log_likelihood_variance"] < 1.5
    assert calibrated(np.array([0.98, 0.3, -0.97]))[0].level > 0


def test_it_maps_over_chains_and_lowers_for_cuda():
    chains = jax.jit(jax.vmap(lambda seed: _run(BARS, seed, as_floats(FULL), holes().likelihood_series())))
    text = chains.trace(jnp.arange(2)).lower(lowering_platforms=("cuda",)).as_text()
    assert "callback" not in text


@pytest.mark.parametrize(
    ("parts", "changes", "words"),
    [
        (FULL, {"points": 5}, "points"),
        (FULL, {"high": np.full(len(HOLES), NAN)}, "highs or lows"),
        (FULL, {"durations": np.arange(1.0, len(HOLES) + 1)}, "distinct durations"),
        (FULL._replace(smoothing=jl.Smoothing()), {}, "Smoothing"),
        (FULL._replace(process=jl.VarianceGamma(0.0, 0.02, 2.0)), {}, "VarianceGamma"),
        (Parts(PROCESS, jl.GaussianNoise(1e-4 * np.eye(2))), {}, "wiener-hopf"),
    ],
)
def test_refusals_name_the_cause_and_the_cure(parts, changes, words):
    assert BarsLikelihood.refusal(FULL, holes().likelihood_series()) is None
    reason = BarsLikelihood.refusal(parts, holes().replaced(**changes).likelihood_series())
    assert words in reason
    assert 'method="pmmh"' in reason
