"""This package is the command line. It imports JAX and pandas inside its commands, so that ``--help`` is quick."""

import atexit
import gc
import io
import sys
import warnings
from pathlib import Path

import typer

from jaxlevy.cli.analyze import analyze, demo
from jaxlevy.cli.batch import batch
from jaxlevy.cli.compare import compare
from jaxlevy.cli.fit import fit
from jaxlevy.cli.multilevel import multilevel
from jaxlevy.cli.output import HELD, echo
from jaxlevy.cli.reading import inspect
from jaxlevy.cli.simulate import simulate
from jaxlevy.cli.update import update
from jaxlevy.runtime.cache import UNREADABLE_ENTRY, repair

#: Imports and tracing make millions of objects that last, and Python's default has them searched again and again.
_OBJECTS_BETWEEN_COLLECTIONS = 100_000

app = typer.Typer(
    help="See through the reporting error in fund and index prices.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
for command in (analyze, update, demo, fit, compare, multilevel, batch, inspect, simulate):
    app.command()(command)


@app.callback()
def _before_a_command(context: typer.Context) -> None:
    context.with_resource(HELD)  # so that its locks are freed when it ends


def main() -> None:
    """Run a command. Bad input ends in one line and exit code 1, and a warning is one line too."""
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)  # so that they are not searched once more as Python exits
    # If ArviZ 0.23 finds Numba, it takes seconds to compile what NumPy does for a fit's draws in milliseconds.
    sys.modules.setdefault("numba", None)  # type: ignore[arg-type]
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # a terminal may be unable to encode a name
            stream.reconfigure(errors="backslashreplace")
    with warnings.catch_warnings():
        warnings.filterwarnings("always", UNREADABLE_ENTRY.pattern)
        warnings.showwarning = _show_warning
        try:
            app()
        except (ValueError, OSError, MemoryError) as error:
            echo(f"Error: {error}", err=True)
            sys.exit(1)


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    if unreadable := UNREADABLE_ENTRY.match(str(message)):
        import jax

        repair(Path(jax.config.values["jax_compilation_cache_dir"]), unreadable["program"])
    else:
        echo(f"Warning: {message}", err=True)
