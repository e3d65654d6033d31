import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxlevy.runtime import devices
from jaxlevy.runtime.splitting import split

WEIGHTS = np.linspace(0.1, 0.9, 8, dtype=np.float32)
ROWS = np.linspace(-1, 1, 5000, dtype=np.float32)


def filtered(_, rows, own, depth=60):
    """Small work, a key, a constant, a large array and a loop, with a result from each side of the cut."""
    key = jax.random.fold_in(jax.random.wrap_key_data(own["words"]), 1)
    rate = own["rate"] * jnp.cos(WEIGHTS)
    for _ in range(depth):
        rate = jnp.tanh(rate + 0.1)
    shocks = rows + jax.random.normal(key, rows.shape)
    last = lax.scan(lambda x, shock: (rate * x + shock, None), jnp.zeros(8), shocks)[0]
    return {"last": last + rate, "rate": rate, "given": own["rate"], "one": 1.0, "wide": jnp.tile(last, 999)}


def own(*shape):
    return {"words": np.ones((*shape, 2), np.uint32), "rate": np.full(shape, 0.5, np.float32)}


def test_the_prelude_has_the_small_work_and_nothing_large():
    halves = split(jax.jit(filtered, static_argnums=0).trace(None, ROWS, own()))
    leaves = jax.tree.leaves((ROWS, own()))
    early = str(jax.make_jaxpr(halves.prelude)(leaves))
    late = str(jax.make_jaxpr(halves.rest)(leaves, halves.prelude(leaves)))
    assert "tanh" in early and "scan" not in early and early.count("[5000]") == 1
    assert "tanh" not in late and "scan" in late


def test_a_short_loop_goes_to_the_prelude_only_on_request():
    def in_prelude(rows, short_loops):
        halves = split(jax.jit(filtered, static_argnums=0).trace(None, rows, own()), short_loops)
        return "scan" in str(jax.make_jaxpr(halves.prelude)(jax.tree.leaves((rows, own()))))

    assert in_prelude(ROWS[:100], True)
    assert not in_prelude(ROWS[:100], False) and not in_prelude(ROWS, True)


def test_a_short_prelude_gets_no_program():
    assert split(jax.jit(filtered, static_argnums=(0, 3)).trace(None, ROWS, own(), 2)) is None


def test_chains_that_run_in_halves_give_the_value_of_the_whole():
    found = devices.map_chains(filtered, None, ROWS, own(2), 2)
    whole = jax.jit(filtered)(None, ROWS, own())
    jax.tree.map(lambda x, y: np.testing.assert_allclose(x[1], y, rtol=1e-4, atol=1e-5), found, whole)
