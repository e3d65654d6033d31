"""The shapes in the numerical core's types, checked by beartype as each likelihood and the kernel are traced.

The checks must be installed before the package is imported, so this file is also a program.
"""

import subprocess
import sys
from pathlib import Path

import pytest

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
        parts = model._at(model._constrain(np.zeros(model._dimension) - 1))
        likelihood = kind.cheapest(parts, data._series(), Choices())
        yield model, likelihood, data
    yield plain, DeltaLikelihood.between(Pair(2, 4, "shared"), likelihood, paths=True), highs


def trace_everything():
    import jax
    import jax.numpy as jnp
    import jaxtyping
    import numpy as np

    from jaxlevy.mcmc import kernel, proposals
    from jaxlevy.mcmc.warm_up import first_tuning

    key = jax.random.key(0)
    for model, likelihood, data in cases():
        size = model._dimension
        tuning = first_tuning(np.zeros(size), np.eye(size))
        state = kernel.ChainState(jnp.zeros(size), 0.0, 0.0, kernel.fresh_keys(key, len(data)))
        posterior = kernel.Posterior(model, likelihood, data._series())
        jax.eval_shape(lambda *given: kernel.step(*given, latent=True), posterior, tuning, key, state)
    with pytest.raises(jaxtyping.TypeCheckError):  # the checks are in force
        proposals.log_independent(tuning, model._straightening, jnp.zeros((1, size)))


if __name__ == "__main__":
    import jax
    from jaxtyping import install_import_hook

    with install_import_hook(CORE, "beartype.beartype"), jax.enable_x64(True):
        trace_everything()
