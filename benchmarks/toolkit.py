"""The deterministic likelihood inside a user's own JAX program, by this release and by an earlier one.

    python benchmarks/toolkit.py EARLIER_PYTHON [WORD ...]

EARLIER_PYTHON is that of an environment with the earlier release. With "-", this release runs alone. Words keep only
the cases whose names hold one. Each case runs in a new process with no compilation cache, and times are processor
seconds.
"""

import argparse
import json
import logging
import os
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax

import jaxlevy as jl

Row = dict[str, float]
_LIMIT = 400  # seconds of the clock for one case


def seconds(function: Callable[..., Any], *arguments: Any, repeats: int = 1) -> float:
    began = time.process_time()
    for _ in range(repeats):
        jax.block_until_ready(function(*arguments))
    return (time.process_time() - began) / repeats


def with_highs() -> tuple[Any, Any]:
    """The paper's normal inverse Gaussian model, and 30 periods from it."""
    file = Path(__file__).parents[1] / "tests" / "reference" / "nig_noisy.csv"
    data = jl.Observations(*np.loadtxt(file, delimiter=",", skiprows=1)[:30].T)
    noise = jl.GaussianNoise(0.3**2 * np.array([[1, 0.3], [0.3, 1]]))
    return (jl.NormalInverseGaussian(1.0, 0.5, 1.5, 2.0), noise), data


def gradient(traced: bool = False, **options: Any) -> Row:
    parts, data = with_highs()
    log_likelihood = jl.log_likelihood

    def value(parts: Any, given: Any) -> jax.Array:
        return log_likelihood(*parts, given if traced else data, **options)

    both = jax.jit(jax.value_and_grad(value))
    row = {"first call": seconds(both, parts, data), "later": seconds(both, parts, data, repeats=20)}
    alone = jax.jit(value)
    seconds(alone, parts, data)
    return row | {"in values": row["later"] / seconds(alone, parts, data, repeats=20)}


def looked_up_inside() -> Row:
    """Ten calls of a compiled gradient whose trace is the first to ask for ``jl.log_likelihood``."""
    parts, data = with_highs()

    def user_function(parts: Any) -> jax.Array:
        return jl.log_likelihood(*parts, data)

    messages: list[str] = []
    handler = logging.Handler()
    handler.emit = lambda record: messages.append(record.getMessage())  # type: ignore[method-assign]
    logging.getLogger("jax").addHandler(handler)
    jax.config.update("jax_log_compiles", True)
    both = jax.jit(jax.value_and_grad(user_function))
    row = {"first call": seconds(both, parts), "each of the next ten": seconds(both, parts, repeats=10)}
    return row | {"compilations": sum("Compiling jit(user_function)" in message for message in messages)}


def optax_fits(count: int) -> Row:
    """100 steps of Adam on each of ``count`` Brownian series of 60 closes. One series alone is closed over."""
    ends = np.random.default_rng(0).normal(0, 0.02, (count, 60)).cumsum(axis=1)
    series = [jl.Observations(end) for end in ends]
    noise = jl.GaussianNoise(0.002**2 * np.eye(2))
    optimiser = optax.adam(0.05)
    log_likelihood = jl.log_likelihood

    def fit(data: Any) -> jax.Array:
        def step(carry: Any, _: None) -> tuple[Any, None]:
            slope = jax.grad(lambda x: -log_likelihood(jl.BrownianMotion(0.0, jnp.exp(x)), noise, data))(
                carry[0]
            )
            change, state = optimiser.update(slope, carry[1])
            return (carry[0] + change, state), None

        start = jnp.log(0.03)
        return jax.lax.scan(step, (start, optimiser.init(start)), length=100)[0][0]

    stacked = jax.tree.map(lambda *x: np.stack(x), *series)
    function = jax.vmap(fit) if count > 1 else lambda _: fit(series[0])
    began = time.process_time()
    program = jax.jit(function).lower(stacked).compile()
    row = {"compilation": time.process_time() - began}
    print(json.dumps(row), flush=True)  # in case the run is stopped
    return row | {"run": seconds(program, stacked)}


#: The earlier release has no ``level``.
CASES: dict[str, Callable[[], Row]] = {
    "gradient": gradient,
    "gradient, level=1": lambda: gradient(level=1),
    "gradient, data as an argument": lambda: gradient(traced=True),
    "first looked up inside jit": looked_up_inside,
    "optax, 1 series": lambda: optax_fits(1),
    "optax, 20 series": lambda: optax_fits(20),
}


def measure(python: str, name: str, own: bool) -> str:
    environment = {key: x for key, x in os.environ.items() if own or key != "PYTHONPATH"}
    environment |= {"JAX_ENABLE_X64": "1", "JAX_ENABLE_COMPILATION_CACHE": "0"}
    command = [python, __file__, "-", "--case", name]
    try:
        run = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=_LIMIT)
    except subprocess.TimeoutExpired as stopped:
        return f"stopped after {_LIMIT} s {(stopped.stdout or b'').decode().strip()}"
    if run.returncode:
        sys.exit(f"{name} failed under {python}:\n{run.stderr}")
    return ", ".join(f"{key} {x:.3g}" for key, x in json.loads(run.stdout.splitlines()[-1]).items())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("earlier")
    parser.add_argument("words", nargs="*")
    parser.add_argument("--case", help=argparse.SUPPRESS)
    given = parser.parse_args()
    if given.case:
        print(json.dumps(CASES[given.case]()))
        return
    for name in CASES:
        if not given.words or any(word in name for word in given.words):
            print(f"{name}\n    this release: {measure(sys.executable, name, True)}", flush=True)
            if given.earlier != "-" and "level" not in name:
                print(f"    earlier:      {measure(given.earlier, name, False)}", flush=True)


if __name__ == "__main__":
    main()
