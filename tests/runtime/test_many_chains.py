"""A fit of many chains as one batch, as an accelerator runs it."""

import collections
import sys
from pathlib import Path

import pytest

import jaxlevy as jl
from jaxlevy.runtime import chains, devices
from jaxlevy.runtime.memory import CHUNK
from tests import brownian_posterior

CHAINS = 4096
DRAWS = CHUNK


def lines_run(work):
    """What ``work`` gives, and how often each line of the package ran."""
    counts = collections.Counter()
    package = str(Path(jl.__file__).parent)

    def count(frame, event, _):
        # That predicate runs for every node of a model's priors. The lines that call it are counted.
        if not frame.f_code.co_filename.startswith(package) or frame.f_code.co_name == "is_standard":
            return None
        counts[frame.f_code.co_filename, frame.f_lineno] += event == "line"
        return count

    sys.settrace(count)
    try:
        return work(), counts
    finally:
        sys.settrace(None)


def test_a_loop_over_chains_would_be_seen():
    rows = jl.Observations([0.0] * CHAINS).likelihood_series().real
    assert max(lines_run(lambda: [chains.take(rows, i) for i in range(CHAINS)])[1].values()) >= CHAINS


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jaxlevy.FitWarning")
def test_no_stage_loops_over_chains_or_transfers_each_step(monkeypatch):
    calls = []
    sharded = devices.run_sharded

    def counted(function, latent, shared, job, count, group):
        calls.append((count, int(job.steps[0, 1] - job.steps[0, 0])))
        return sharded(function, latent, shared, job, count, group)

    monkeypatch.setattr(devices, "batches", lambda: True)
    monkeypatch.setattr(devices, "run_sharded", counted)
    monkeypatch.setattr(chains, "CHUNK_SECONDS", 1e6)  # as on a fast device
    options = {
        "chains": CHAINS,
        "draws": DRAWS,
        "warmup": 8,
        "sticks": 2,
        "particles": 4,
        "use_grid": False,
    }
    result, counts = lines_run(lambda: jl.fit(*brownian_posterior.problem(), **options))
    # These iterate over a bounded number of points, and never see a chain.
    fitters = ("shaping.py", "mixture.py")
    assert [line for line, count in counts.items() if count >= CHAINS and not line[0].endswith(fitters)] == []
    assert {count for count, _ in calls} == {CHAINS}
    assert [steps for _, steps in calls[-1:]] == [CHUNK]
    assert len(calls) < 40
    assert result.latent["end"].shape == (CHAINS, DRAWS, brownian_posterior.PERIODS)
