"""Draws from the filter's output: a whole path, and the state before each period."""

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Key

from jaxlevy.likelihoods.bars.filter import BarParticles, BarsFilter, Period, Record
from jaxlevy.likelihoods.bars.volatility import NextVariance
from jaxlevy.likelihoods.base import Path
from jaxlevy.model.period import State, Truth
from jaxlevy.variates.basic import as_key, normal, subkeys, uniform


def draw_path(
    keys: Key[Array, " periods"], model: BarsFilter, last: BarParticles, records: Record, sign: float
) -> Path:
    """One particle's ancestry, and then h by forward filtering and backward sampling along it."""
    reports = model.periods.reports
    # A key that changes with any period's, since a move may renew only a few of them.
    mixed = jnp.sum(jax.random.key_data(keys), axis=0, where=reports.real[:, None], dtype=jnp.uint32)
    choice_key, variance_key = subkeys(as_key(mixed))
    chosen = _pick(uniform(choice_key, ()), jnp.exp(last.log_weights))

    def back(index: Array, record: Record) -> tuple[Array, Array]:
        return record.ancestors[index], record.moves[:, index]

    moves = lax.scan(back, chosen, records, reverse=True)[1]
    gap, rise, fall = jnp.where(reports.real, moves.T, 0.0)
    end = jnp.cumsum(gap + rise - fall - reports.shift)
    truth = Truth(
        end=sign * end,
        extreme=sign * (end + fall),
        open=None if model.parts.gap is None else sign * (end + fall - rise),
    )
    state = State(sign * last.close[chosen])
    if last.variance is not None:
        log_variance, following = _draw_variances(variance_key, model, moves, len(last.variance.shares))
        truth = truth._replace(log_variance=log_variance)
        state = state._replace(log_variance=following)
    return Path(truth, state)


def _draw_variances(
    key: Array, model: BarsFilter, moves: Float[Array, "periods 3"], nodes: int
) -> tuple[Array, Array]:
    """h in every period, and in the one after the last."""

    def forward(
        before: NextVariance, row: tuple[Array, Period]
    ) -> tuple[NextVariance, tuple[Array, NextVariance]]:
        gap, rise, fall = row[0][:, None]
        _, grid, after = model.weigh(before, gap, rise, fall, row[1])
        law = jax.tree.map(lambda new, old: jnp.where(row[1].reports.real, new, old), after, before)
        return law, (grid.values[:, 0], law)

    def backward(later: Array, row: tuple[Array, NextVariance, Array, Array]) -> tuple[Array, Array]:
        values, law, real, level = row
        log_weights = jnp.log(law.shares[:, 0]) - ((later - law.means[:, 0]) / law.deviation) ** 2 / 2
        value = values[_pick(level, jnp.exp(log_weights - jnp.max(log_weights)))]
        return jnp.where(real, value, later), value

    real = model.periods.reports.real
    next_key, node_key, jitter_key = subkeys(key, 3)
    first = model.initial(1, nodes).variance
    assert first is not None
    last, filtered = lax.scan(forward, first, (moves, model.periods))
    values, laws = filtered
    following = _draw_next(next_key, last, jnp.zeros(1, jnp.int32))[0]
    rows = values, laws, real, uniform(node_key, real.shape)
    drawn = lax.scan(backward, following.astype(jnp.float32), rows, reverse=True)[1]
    jitter = (uniform(jitter_key, real.shape) - 0.5) * (values[:, 1] - values[:, 0])
    return jnp.where(real, drawn + jitter, 0.0), following


def draw_states(key: Array, particles: BarParticles, count: int, sign: float) -> State:
    """``count`` equally weighted draws from the filter."""
    choice_key, variance_key = subkeys(key)
    levels = (jnp.arange(count) + uniform(choice_key, ())) / count
    chosen = jax.vmap(_pick, (0, None))(levels, jnp.exp(particles.log_weights))
    log_variance = (
        None if particles.variance is None else _draw_next(variance_key, particles.variance, chosen)
    )
    return State(sign * particles.close[chosen], log_variance)


def _draw_next(key: Array, law: NextVariance, particles: Array) -> Array:
    node_key, normal_key = subkeys(key)
    nodes = jax.vmap(_pick, (0, 1))(uniform(node_key, particles.shape), law.shares[:, particles])
    return law.means[nodes, particles] + law.deviation * normal(normal_key, particles.shape)


def _pick(level: Float[Array, ""], weights: Array) -> Array:
    """The index at this level of the weights' distribution function."""
    totals = jnp.cumsum(weights.astype(float))
    return jnp.sum(totals[:-1] < level * totals[-1], dtype=jnp.int32)
