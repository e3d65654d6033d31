import os
import re
import socket
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import pytest
from jax.sharding import Mesh

import jaxlevy as jl
from jaxlevy.compiling import in_precision
from jaxlevy.likelihoods.particle.sampling import ParticleLikelihood
from jaxlevy.mcmc.kernel import Posterior
from jaxlevy.mcmc.proposals import first_tuning
from jaxlevy.runtime import chains, devices
from jaxlevy.runtime.memory import CHUNK, Request
from tests import brownian_posterior, scripted_fit
from tests.references import assert_posterior_moments, load


def launch(*arguments, count):
    command = [sys.executable, "-m", "tests.scripted_fit", *map(str, arguments)]
    return subprocess.Popen(
        command, cwd=Path(__file__).parents[2], env=os.environ | {"JAX_NUM_CPU_DEVICES": str(count)}
    )


def finish(*processes):
    try:
        assert [process.wait(400) for process in processes] == [0] * len(processes)
    finally:
        for process in processes:
            process.kill()


def on_two_hosts(folder, *flags):
    """Each has two devices."""
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    files = [folder / f"{host}.npz" for host in (0, 1)]
    finish(*(launch(x, "--coordinator", address, "--host", i, *flags, count=2) for i, x in enumerate(files)))
    first, second = map(np.load, files)
    assert first["devices"] == second["devices"] == 4
    np.testing.assert_array_equal(first["sigma"], second["sigma"])
    return first["sigma"]


@pytest.mark.slow
def test_several_devices_give_the_draws_of_one(tmp_path):
    finish(launch(tmp_path / "out.npz", count=2))
    assert np.load(tmp_path / "out.npz")["devices"] == 2
    np.testing.assert_array_equal(
        np.load(tmp_path / "out.npz")["sigma"], scripted_fit.fit().posterior["sigma"]
    )


@pytest.mark.slow
def test_two_hosts_give_the_draws_of_one_device(tmp_path):
    np.testing.assert_array_equal(on_two_hosts(tmp_path), scripted_fit.fit().posterior["sigma"])


@pytest.mark.slow
def test_batches_sharded_over_two_hosts_sample_the_exact_posterior(tmp_path):
    exact = (brownian_posterior.means()["sigma"], brownian_posterior.variances()["sigma"])
    assert_posterior_moments(on_two_hosts(tmp_path, "--as-accelerator"), *exact)


def inputs(process, count, particles=64, periods=12, noise="gaussian"):
    data = load("nig_noisy", periods)[1]
    model = jl.default_model(data, process, noise)
    likelihood = ParticleLikelihood(particles)
    run = chains.Chains(
        Posterior(model, likelihood, data.likelihood_series()), True, np.random.SeedSequence(0), count, 1
    )
    centre = model.unconstrain(model.sample_prior(jax.random.key(1)))
    tuning = jax.tree.map(np.float32, first_tuning(centre, 0.05 * np.eye(model.dimension)))
    given = np.full((count, CHUNK, model.dimension), np.nan)
    job = chains.ChainJob(run.key_words[1:], run.states, np.tile(np.int32([0, 3]), (count, 1)), given)
    return likelihood, (in_precision(run.posterior), tuning), in_precision(job)


@pytest.mark.slow
def test_batches_within_a_budget_propose_what_threads_do(monkeypatch):
    likelihood, shared, stacked = inputs("brownian", 4)
    threads = devices.map_chains(chains.advance, True, shared, stacked, 4)[1][0]
    monkeypatch.setattr(devices, "batches", lambda: True)
    request = Request(12, 4, 10, 1)
    group = request._replace(budget=2.5 * request.chain_bytes(likelihood)).group(likelihood)
    batched = devices.map_chains(chains.advance, True, shared, stacked, group)[1][0]
    assert group == 2
    np.testing.assert_allclose(batched.proposal, threads.proposal, rtol=1e-5, atol=1e-6)
    # Rounding may turn a resampling step, and with it all that follows. Most runs must be free of that.
    assert (
        np.mean(np.isclose(batched.proposal_log_density, threads.proposal_log_density, atol=0.01)[:, :3])
        > 0.7
    )


@pytest.mark.parametrize(
    ("process", "noise"),
    [("vg", "student"), ("nig", "gaussian"), ("student", "gaussian"), ("cgmy", "gaussian")],
)
def test_a_thousand_chains_lower_for_cuda_in_float32_with_no_callback(process, noise):
    _, shared, stacked = inputs(process, 1000, noise=noise)
    program = devices.sharded_program(chains.advance, True, Mesh(np.array(jax.devices()), ("chain",)), 1000)
    text = jax.export.export(program, platforms=["cuda"])(shared, stacked).mlir_module()
    assert "tensor<1000x16x64xf32>" in text
    assert "f64>" not in text
    assert not re.search(r"custom_call @\w*callback", text)


@pytest.mark.slow
def test_the_memory_estimate_covers_what_xla_allocates():
    likelihood, shared, stacked = inputs("vg", 1, particles=4096, periods=100)
    program = jax.jit(chains.advance, static_argnums=0).lower(
        True, shared, jax.tree.map(lambda x: x[0], stacked)
    )
    analysis = program.compile().memory_analysis()
    used = analysis.temp_size_in_bytes + analysis.output_size_in_bytes
    assert used < Request(100, 1, 1, 1).chain_bytes(likelihood) < 3 * used
