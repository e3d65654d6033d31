"""Where each report falls in its forecast from the earlier ones, measured by the particle filter."""

import functools
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxlevy.data.observations import Observations, Periods
from jaxlevy.likelihoods.particle.bootstrap import Point, Setting, bootstrap, errors
from jaxlevy.likelihoods.particle.filter import Options, proposal_for
from jaxlevy.likelihoods.particle.loop import Proposal, run_filter
from jaxlevy.likelihoods.particle.resampling import systematic
from jaxlevy.model.noise import Noise
from jaxlevy.model.processes.base import Process


class Ranked(NamedTuple):
    point: Point
    rank: Array  #: (particles, 2), the same for every particle, so that any lineage records it


class OneStep(NamedTuple):
    ranks: Array  #: (periods, 2): the probability of a lower end, and of a lower extreme, than was reported
    ess: Array


def one_step(key: Array, process: Process, noise: Noise, data: Observations, options: Options) -> OneStep:
    """It resamples in every period, so the particles that enter a period have equal weights."""
    setting = Setting.of(process, noise, data, options.sticks)
    zeros, keys = jnp.zeros(options.particles), jax.random.split(key, len(data))
    initial = Ranked(Point(zeros, zeros), jnp.zeros((options.particles, 2)))
    propose = functools.partial(_rank_and_move, setting, proposal_for(setting, options))
    run = run_filter(keys, propose, initial, data._periods, systematic, math.inf, path=True)
    assert run.path is not None
    return OneStep(run.path.rank, run.ess)


def _rank_and_move(
    setting: Setting, move: Proposal, key: Array, previous: Ranked, period: Periods
) -> tuple[Ranked, Array]:
    blind_key, noise_key, move_key = jax.random.split(key, 3)
    blind, _ = bootstrap(setting, blind_key, previous.point, period._replace(shift=jnp.zeros(())))
    lower = setting.noise.sample(noise_key, blind.end.shape) < errors(blind, period)
    point, log_weights = move(move_key, previous.point, period)
    return Ranked(point, jnp.broadcast_to(jnp.mean(lower, axis=0, dtype=float), lower.shape)), log_weights
