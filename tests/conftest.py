import os
from pathlib import Path

import jax
import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=25,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

# Workers and child processes share compiled code, and the command line leaves the user's cache alone.
CACHE = os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", str(Path(__file__).parents[1] / ".cache" / "jax"))
LEAST_SECONDS = os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0.2")
jax.config.update("jax_compilation_cache_dir", CACHE)
jax.config.update("jax_persistent_cache_min_compile_time_secs", float(LEAST_SECONDS))


@pytest.fixture(params=["float32", "float64"])
def precision(request):
    """Run a test once in each of JAX's default float types."""
    with jax.enable_x64(request.param == "float64"):
        yield request.param


@pytest.fixture
def computed(monkeypatch):
    """The number of steps in each chunk that chains compute, and do not read from a checkpoint."""
    from jaxlevy.runtime.chains import Chains

    sizes = []
    run = Chains.run

    def counting(*arguments):
        for trace in run(*arguments):
            sizes.append(trace.size)
            yield trace

    monkeypatch.setattr(Chains, "run", counting)
    return sizes


@pytest.fixture
def compilations(caplog):
    """A function that lists what JAX has compiled since its last call. It has first shown that it would notice."""

    def since():
        found = [record.getMessage() for record in caplog.records if "Compiling" in record.getMessage()]
        caplog.clear()
        return found

    before = jax.config.values["jax_log_compiles"]
    jax.config.update("jax_log_compiles", True)  # for every thread
    jax.jit(lambda x: x + 1)(0)
    assert since()
    yield since
    jax.config.update("jax_log_compiles", before)


@pytest.fixture
def float64():
    with jax.enable_x64(True):
        yield
