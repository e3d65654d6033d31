"""A loop that is one kernel computes what ``lax.scan`` does."""

import re
from collections import Counter

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxlevy import loops
from jaxlevy.runtime.devices import map_chains

TABLE = np.linspace(0.0, 1.0, 256, dtype=np.float32)
marked = pytest.mark.skipif(jax.__version_info__[:2] != (0, 10), reason="other versions keep plain loops")


def walk(scan, shared, own):
    """Its loop has inputs that are constant, that XLA folds into constants, and that are never read."""
    folded = jnp.arange(256.0) * 2
    matrix = jnp.outer(folded, folded) / 1e8

    def step(state, row):
        key, value, _ = row
        state = jnp.tanh(matrix @ state + value * TABLE + jax.random.uniform(key) * own)
        return state, (jnp.sum(state), jnp.max(state))

    rows = jax.random.split(jax.random.key(0), len(shared)), shared, jnp.zeros(len(shared))
    last, (totals, _) = scan(step, jnp.zeros(256), rows, reverse=True)
    return last, totals


def test_a_whole_loop_agrees_with_a_plain_one():
    shared = np.linspace(-1.0, 1.0, 7, dtype=np.float32)
    own = np.float32([0.1, 0.2, 0.3])
    whole, plain = (map_chains(walk, scan, shared, own, 1, quick=True) for scan in (loops.scan, jax.lax.scan))
    for one, other in zip(whole, plain, strict=True):
        # A float32 sum of 256 terms under 1, in another order, is off by at most 256 roundings.
        np.testing.assert_allclose(one, other, atol=256 * np.finfo(np.float32).eps * np.abs(other).max())


@marked
def test_the_mark_reaches_the_compiled_program_and_no_other():
    jitted = jax.jit(walk, static_argnums=0)
    given = (loops.scan, np.zeros(7, np.float32), np.float32(1))
    lowered, needed = loops.lower_with_whole_loops(jitted, *given)
    assert "small_call" in lowered.compile(needed).as_text()
    assert "small_call" not in jitted.lower(*given).as_text()


@marked
def test_a_compiled_kernel_reads_every_input():
    """XLA may abort the process otherwise."""
    given = (loops.scan, np.zeros(7, np.float32), np.float32(1))
    lowered, needed = loops.lower_with_whole_loops(jax.jit(walk, static_argnums=0), *given)
    body = re.search(r"^%kernel\S* \(.*?^}", lowered.compile(needed).as_text(), re.M | re.S)[0]
    names = Counter(re.findall(r"%[\w.]+", body))
    inputs = re.findall(r"(%[\w.]+) = \S+ parameter", body)
    assert inputs
    assert [name for name in inputs if names[name] == 1] == []
