"""The shapes in the numerical core's types, checked by beartype as each likelihood and the kernel are traced.

The checks must be installed before the package is imported, so this file is also a program.
"""

import functools
import subprocess
import sys
from pathlib import Path

import beartype.door
import jaxtyping
import pytest
from beartype.roar import BeartypeCallHintViolation

CORE = [
    "jaxlevy.likelihoods",
    "jaxlevy.mcmc",
    "jaxlevy.model",
    "jaxlevy.multilevel.delta",
    "jaxlevy.variates",
]


@pytest.mark.slow
def test_the_declared_shapes_are_the_real_ones():
    command = [sys.executable, "-B", "-m", "tests.test_shapes"]
    run = subprocess.run(command, cwd=Path(__file__).parents[1], capture_output=True, text=True)
    assert run.returncode == 0, run.stderr[-4000:]


VIOLATIONS = {}


def recording(function):
    """beartype, for the annotations that state a shape. It notes a violation and goes on, to find them all."""
    function.__annotations__ = {k: x for k, x in function.__annotations__.items() if "jaxtyping." in repr(x)}
    checked = beartype.beartype(function)

    @functools.wraps(function)
    def call(*arguments, **keywords):
        try:
            return checked(*arguments, **keywords)
        except BeartypeCallHintViolation as violation:
            VIOLATIONS[function.__module__, function.__qualname__] = str(violation)[:300]
            return function(*arguments, **keywords)

    return call


def check_fields(tree):
    """Those of named tuples, into which beartype does not look by itself."""
    fields = getattr(type(tree), "__annotations__", {}) if isinstance(tree, tuple) else {}
    with jaxtyping.jaxtyped("context"):  # one tuple's fields must agree on the size of a named axis
        for name, kind in fields.items():
            if "jaxtyping." in repr(kind):
                beartype.door.die_if_unbearable(getattr(tree, name), kind)
            check_fields(getattr(tree, name))


def cases():
    import numpy as np

    import jaxlevy as jl
    from jaxlevy.likelihoods.base import Choices
    from jaxlevy.likelihoods.registry import LIKELIHOODS
    from jaxlevy.multilevel.coupling import Pair
    from jaxlevy.multilevel.delta import DeltaLikelihood

    end = np.random.default_rng(0).normal(0, 0.02, 7).cumsum()
    highs = jl.Observations(end, end + 0.02)
    closes = jl.Observations(end)
    points = jl.Observations(end, end + 0.02, points=5)
    bars = jl.Observations(end, end + 0.02, open=end - 0.01)
    plain = jl.default_model(highs)
    student = jl.default_model(highs, "vg", "student")
    gapped = jl.Model(plain.process, plain.noise, volatility=jl.Volatility(), gap=jl.Gap(0.005))
    smoothed = jl.Model(plain.process, plain.noise, volatility=jl.Volatility(), smoothing=jl.Smoothing())
    for method, model, data in (
        ("wiener-hopf", plain, highs),
        ("wiener-hopf", plain, closes),
        ("wiener-hopf", student, points),
        ("bars", gapped, bars),
        ("kalman", smoothed, closes),
        ("pmmh-paper", student, points),
        ("pmmh", gapped, bars),
        ("pmmh", smoothed, closes),
        ("pmmh", plain, highs),
    ):
        kind = LIKELIHOODS[method]
        parts = model.fixed_at(model.constrain(np.zeros(model.dimension) - 1))
        likelihood = kind.cheapest(parts, data.likelihood_series(), Choices())
        yield model, likelihood, data
    yield plain, DeltaLikelihood.between(Pair(2, 4, "shared"), likelihood, paths=True), highs


def trace_everything():
    import jax
    import jax.numpy as jnp
    import numpy as np

    from jaxlevy.likelihoods.wiener_hopf.laws import as_real
    from jaxlevy.mcmc import kernel
    from jaxlevy.mcmc.proposals import first_tuning

    def step(*given):
        check_fields(kernel.step(*given, latent=True))

    key = jax.random.key(0)
    for model, likelihood, data in cases():
        size = model.dimension
        tuning = first_tuning(np.zeros(size), np.eye(size))
        state = kernel.ChainState(jnp.zeros(size), 0.0, 0.0, kernel.fresh_keys(key, len(data)))
        posterior = kernel.Posterior(model, likelihood, data.likelihood_series())
        jax.eval_shape(step, posterior, tuning, key, state)
    assert not VIOLATIONS, "\n".join(VIOLATIONS.values())
    as_real(jnp.zeros(3))  # it takes complex numbers, which shows that the checks are in force
    assert VIOLATIONS


if __name__ == "__main__":
    import jax

    from tests import test_shapes

    with jaxtyping.install_import_hook(CORE, "tests.test_shapes.recording"), jax.enable_x64(True):
        test_shapes.trace_everything()
