"""The command line. Modules here import JAX and pandas inside their commands, so that ``--help`` is quick."""

import sys
import warnings
from typing import Any

import typer

from jaxlevy.cli.analyze import analyze, demo
from jaxlevy.cli.batch import batch
from jaxlevy.cli.compare import compare
from jaxlevy.cli.fit import fit
from jaxlevy.cli.multilevel import multilevel
from jaxlevy.cli.reading import inspect
from jaxlevy.cli.simulate import simulate

app = typer.Typer(
    help="See through the reporting error in fund and index prices.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
for command in (analyze, demo, fit, compare, multilevel, batch, inspect, simulate):
    app.command()(command)


def main() -> None:
    """Run a command. Bad input ends in one line and exit code 1, and a warning is one line too."""
    with warnings.catch_warnings():
        warnings.showwarning = _show_warning
        try:
            app()
        except (ValueError, OSError, MemoryError) as error:
            typer.echo(f"Error: {error}", err=True)
            sys.exit(1)


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    print(f"Warning: {message}", file=sys.stderr)
