"""Two runs in one folder."""

import subprocess
import sys

import numpy as np
import pytest

from jaxlevy.runtime.checkpoint import Checkpoint, holding
from tests.scripted_fit import fit

HOLD = """
import pathlib, sys
from jaxlevy.files import locked
with locked(pathlib.Path(sys.argv[1]), "out"):
    print(flush=True)
    input()
"""


def test_a_checkpoint_in_use_is_refused(tmp_path):
    with holding(tmp_path), pytest.raises(OSError, match="Another run is writing"):
        fit(checkpoint=tmp_path)
    assert not (tmp_path / "checkpoint.json").exists()


def test_a_command_is_refused_until_the_other_run_is_killed(tmp_path):
    from jaxlevy.cli.output import HELD, claim_run

    def claim():
        with HELD:
            claim_run([tmp_path / "posterior.nc"], [tmp_path / "checkpoint"], overwrite=True, resume=False)

    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", HOLD, tmp_path], **pipes) as other:
        other.stdout.readline()
        with pytest.raises(OSError, match="Another run is writing"):
            claim()
        other.kill()
    claim()


def test_with_no_lock_one_fund_still_does_not_get_the_draws_of_another(tmp_path):
    first = Checkpoint(tmp_path, {"data": "a", "seed": 0})
    Checkpoint(tmp_path, {"data": "b", "seed": 0})  # it replaces the manifest, and is killed
    first.write(first.stream("fit"), 0, {"draws": np.ones(3)})
    with pytest.raises(ValueError, match=r"\.npz belongs to another run: it differs in data"):
        Checkpoint(tmp_path, {"data": "b", "seed": 0})
