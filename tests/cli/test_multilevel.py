"""``jaxlevy multilevel``."""

import pytest
from typer.testing import CliRunner

import jaxlevy as jl
from jaxlevy.cli import app
from tests.data.price_files import BARS


@pytest.fixture
def run(tmp_path):
    BARS.to_csv(tmp_path / "fund.csv")

    def run(options):
        command = ["multilevel", str(tmp_path / "fund.csv"), "--out", str(tmp_path), *options.split()]
        return CliRunner().invoke(app, command, catch_exceptions=False).output

    return run


@pytest.mark.slow
def test_it_prints_the_levels_and_writes_a_result(run, tmp_path):
    options = (
        "--extreme low --process brownian --levels 12,20 --draws 30,10 --warmup 8 --particles 32 --chains 2"
    )
    output = run(options)
    result = jl.load_multilevel(tmp_path / "multilevel.nc")
    assert result.levels == (12, 20) and result.table("sigma")["draws"].tolist() == [60, 20]
    for text in (
        "correction",
        "variance",
        "weight_ess",
        "cost",
        "cov[end, low]",
        f"{result.mean['sigma']:.5g}",
    ):
        assert text in output
    assert output.count("Too few effective draws") == 1
    with pytest.raises(FileExistsError, match="--overwrite"):
        run(options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--levels 10,5", "levels must increase"),
        ("--levels five", "--levels takes whole numbers"),
        ("--draws 1.5", "--draws takes whole numbers"),
        ("--target-error sigma=small", "--target-error takes a number"),
        ("--target-error sigma=0.1,gamma=0.1", "it is 'gamma'"),
        ("--target-error 0", "must be a positive number"),
        ("--target-error 0.1 --draws 10", "not both"),
    ],
)
def test_bad_options_are_named(run, options, message):
    with pytest.raises(ValueError, match=message):
        run(f"--process brownian {options}")
