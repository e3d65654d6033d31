"""Other releases and builds of JAX, XLA and BLAS, and other threads, change no answer."""

import contextlib
import subprocess
import sys
import threading
import types
import warnings
from concurrent.futures import ThreadPoolExecutor

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxlevy import compiling
from jaxlevy.results import diagnostics
from jaxlevy.runtime import blas, devices


def doubled(_, shared, row):
    return shared * row


def double(label):
    return devices.map_chains(doubled, label, np.float32(2), np.arange(3, dtype=np.float32), 3).tolist()


def test_an_option_that_xla_has_removed_is_left_out(monkeypatch):
    removed = {"xla_cpu_option_of_another_release": 1}
    monkeypatch.setattr(compiling, "WIDE_VECTORS", removed)
    monkeypatch.setitem(compiling.BY_EFFORT, compiling.Effort.NONE, removed)
    monkeypatch.setattr(devices, "ONE_CORE", removed)
    assert compiling.compiled(tiny=True)(lambda x: x + 1)(1) == 2
    assert double("removed") == [0, 2, 4]
    assert compiling.accepted(removed | {"xla_dump_to": ""}) == {"xla_dump_to": ""}


def test_a_fit_can_begin_before_the_slow_libraries_are_imported():
    code = (
        "import sys, jaxlevy.cli.request, jaxlevy.analysis.judged, jaxlevy.cli.summary;"
        "print(*{'arviz', 'scipy.stats', 'scipy.optimize', 'matplotlib.pyplot'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).split() == []


def test_a_compilation_that_failed_is_tried_again(monkeypatch):
    def fail(*_):
        raise MemoryError

    with monkeypatch.context() as patch:
        patch.setattr(jax.stages.Lowered, "compile", fail)
        with pytest.raises(MemoryError):
            double("failed")
    assert double("failed") == [0, 2, 4]


@pytest.mark.parametrize("by_name", [False, True])
def test_the_default_device_is_obeyed_beside_an_accelerator(by_name, monkeypatch):
    cpus = jax.devices("cpu")
    gpus = [types.SimpleNamespace(platform="gpu")]
    monkeypatch.setattr(jax, "devices", lambda platform=None: cpus if platform == "cpu" else gpus)
    assert devices.batches()
    with jax.default_device("cpu" if by_name else cpus[0]):
        assert devices.on_threads(lambda _: devices.batches(), range(2)) == [False, False]
        assert double("device") == [0, 2, 4]


def test_every_thread_of_a_fit_limits_a_blas_whose_limit_is_per_thread(monkeypatch):
    own = threading.local()

    class PerThread:
        def select(self, user_api):
            return self

        def limit(self, limits):
            undo = contextlib.ExitStack()
            undo.callback(setattr, own, "limit", getattr(own, "limit", 8))
            own.limit = limits
            return undo

    monkeypatch.setattr(blas, "ThreadpoolController", PerThread)
    with blas.one_blas_thread(), ThreadPoolExecutor(1) as pool:
        assert pool.submit(blas.one_blas_thread()(lambda: own.limit)).result() == 1
        assert devices.on_threads(lambda _: own.limit, range(2)) == [1, 1]
    assert own.limit == 8


def test_a_quiet_fit_silences_no_other_thread():
    with warnings.catch_warnings(record=True, action="always") as seen, diagnostics.quiet():
        diagnostics.warn("this thread")
        with ThreadPoolExecutor(1) as pool:
            pool.submit(diagnostics.warn, "another thread").result()
    assert [str(warning.message) for warning in seen] == ["another thread"]


def test_an_arc_tangent_is_right_in_every_kind_of_program():
    """JAX 0.10 gets it wrong in the widest vectors, on processors that have them."""
    x = np.linspace(-3, 3, 512, dtype=np.float32)
    nested = jax.jit(jnp.arctan)
    np.testing.assert_allclose(compiling.compiled()(lambda x: nested(x))(x), np.arctan(x), atol=1e-6)
    found = devices.map_chains(lambda _, __, row: nested(row), None, None, x[None], 1)
    np.testing.assert_allclose(found[0], np.arctan(x), atol=1e-6)
