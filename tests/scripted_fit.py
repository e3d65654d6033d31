"""Small fits as a program of its own, for tests of other devices, other hosts and sudden deaths."""

import argparse
import os
import signal
import warnings

import jax
import numpy as np

SETTINGS = {"chains": 3, "draws": 150, "warmup": 20, "sticks": 25, "use_grid": False, "particles": 64}


def fit(**options):
    import jaxlevy as jl
    from tests.brownian_posterior import problem

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", jl.FitWarning)
        return jl.fit(*problem(), **SETTINGS | options)


def multilevel(**options):
    import jaxlevy as jl
    from tests.brownian_posterior import problem

    settings = {
        "draws": 150,
        "particles": 64,
        "warmup": 20,
        "functions": {"last": lambda _, path: path[-1, 0]},
    }
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", jl.FitWarning)
        return jl.fit_multilevel(*problem(), (1, 4), **settings | options)


def batch(**options):
    import jaxlevy as jl
    from tests.brownian_posterior import problem
    from tests.references import load

    funds = {f"fund {periods}": load("brownian_noisy", periods)[1] for periods in (20, 33)}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", jl.FitWarning)
        return jl.fit_many(funds, problem()[0], **SETTINGS | {"sticks": 8} | options)


def stop_after(step, stop, folder=""):
    """A stand-in for Checkpoint.write, which calls ``stop`` in the middle of sampling into such a folder."""
    from jaxlevy.runtime.checkpoint import Checkpoint

    write = Checkpoint.write

    def write_or_stop(self, stream, number, arrays):
        if number > step and self.folder.name.startswith(folder):
            stop()
        write(self, stream, number, arrays)

    return write_or_stop


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    for flag in ("out", "--coordinator", "--host", "--die-in"):
        parser.add_argument(flag)
    parser.add_argument("--run", choices=["multilevel", "batch"])
    parser.add_argument("--as-accelerator", action="store_true")
    given = parser.parse_args()
    if given.coordinator:
        jax.distributed.initialize(
            given.coordinator, 2, int(given.host), coordinator_bind_address=given.coordinator
        )
    if given.as_accelerator:
        from jaxlevy.runtime import devices

        devices.batches = lambda: True
    if given.die_in:
        from jaxlevy.runtime.checkpoint import Checkpoint

        last = "fund_33" if given.run == "batch" else ""
        Checkpoint.write = stop_after(70, lambda: os.kill(os.getpid(), signal.SIGKILL), last)
    if given.run:
        globals()[given.run](checkpoint=given.die_in)
    np.savez(given.out, sigma=fit(checkpoint=given.die_in).posterior["sigma"], devices=jax.device_count())
