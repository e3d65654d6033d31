"""``inspect``, and the options that it shares with the other commands."""

import dataclasses
import subprocess
import sys

import pytest
import typer
from typer.testing import CliRunner

from jaxlevy.cli.reading import inspect, with_reader_options, with_reading
from jaxlevy.data.reader.options import ReadOptions
from tests.data.price_files import BARS


def run(command, *arguments):
    app = typer.Typer()
    app.command()(command)
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False).output


@pytest.fixture
def file(tmp_path):
    path = tmp_path / "[bold]fund.csv"
    BARS[::-1].rename(columns={"Close": "Close [/red]"}).to_csv(
        path, sep=";", decimal=",", date_format="%d.%m.%Y"
    )
    return path


def test_inspect_says_what_was_read(file):
    output = run(inspect, file, "--until", "2021-02-10", "--extreme", "low")
    for fact in (
        "[bold]fund",
        "semicolons",
        "day first, newest first",
        "decimal comma",
        "30 from 2021-01-04 to 2021-02-12",
        "Prices from 'Close [/red]', lows from 'Low'",
        "5 weeks ending 2021-01-15 to 2021-02-10, the last of length 0.6",
    ):
        assert fact in output


def test_a_command_gets_the_reading_beside_its_own_options(file):
    @with_reading
    def count(reading, times: int = 1):
        typer.echo(times * len(reading))

    assert run(count, file, "--times", 2, "--period", "D") == "58\n"


def test_every_keyword_has_a_flag():
    seen = {}

    @with_reader_options
    def collect(files: list[str], reader_options):
        seen.update(reader_options, files=files)

    names = ["period", "since", "until", *(field.name for field in dataclasses.fields(ReadOptions))]
    run(collect, "a", "b", *(f"--{name.replace('_', '-')}={name}" for name in names))
    assert seen == {"files": ["a", "b"], **{name: name for name in names}}


def test_help_needs_no_pandas_and_reading_needs_no_jax(file):
    script = (
        "import sys; from jaxlevy.cli.reading import inspect; assert 'pandas' not in sys.modules;"
        "inspect(file=sys.argv[1]); assert 'jax' not in sys.modules"
    )
    result = subprocess.run([sys.executable, "-c", script, file], capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    assert "5 weeks" in result.stdout
