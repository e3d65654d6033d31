"""This module gives the reader's options to every command that reads prices, and defines ``jaxlevy inspect``.

Only Typer is imported here, so that ``--help`` does not wait for pandas.
"""

import functools
from collections.abc import Callable
from inspect import Parameter, signature
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    from jaxlevy.data.reader import Reading

Command = Callable[..., None]

_OPTIONS = {
    "period": ("UNIT", "D, W, M, Q, Y or rows. By default weeks, or the file's rows if those are longer."),
    "since": ("DATE", "The first day, as 2021-01-31. Prices start from the last close before it."),
    "until": ("DATE", "The last day, included."),
    "extreme": ("high|low", "Which extreme of each period to use. By default the high."),
    "column": ("NAME", "The column of closes, NAVs or returns: its name, or its number from 1."),
    "ticker": ("NAME", "The series to read from a table with several tickers, or a file of several grids."),
    "date_column": ("NAME", "The column of dates."),
    "extreme_column": ("NAME", "The column of highs, lows or best returns; none to ignore them."),
    "sheet": ("NAME", "The sheet of a workbook: its name, or its number from 1."),
    "values": ("KIND", "prices, log-prices, returns, percent-returns, log-returns or percent-log-returns."),
    "date_format": ("FORMAT", "dmy, mdy, ymd, or a pattern such as %d.%m.%Y."),
    "dated": (
        "start|end",
        "Whether a weekly or longer row, or a fiscal year, is dated by its start or its end.",
    ),
    "decimal": ("MARK", "The decimal mark: a point or a comma."),
    "encoding": ("NAME", "The encoding of a text file, such as cp1250."),
}
_FILE = Annotated[Path, typer.Argument(metavar="FILE", help="Prices or returns: CSV, a workbook or Parquet.")]


def with_reader_options(command: Command) -> Command:
    """Add the reader's options to a command, which gets them in its parameter ``reader_options``.

    That is a dict of keywords for ``read_history``: ``period``, and the other options that were given.
    """

    @functools.wraps(command)
    def wrapper(**arguments: Any) -> None:
        options = _take_options(arguments)
        command(reader_options=options, **arguments)

    return _declared(wrapper, command, "reader_options", [])


def with_reading(command: Command) -> Command:
    """Add FILE and the reader's options to a command, which gets the result in its parameter ``reading``."""

    @functools.wraps(command)
    def wrapper(file: Path, **arguments: Any) -> None:
        from jaxlevy.data.reader import read_history

        reading = read_history(file, **_take_options(arguments))
        command(reading=reading, **arguments)

    return _declared(
        wrapper, command, "reading", [Parameter("file", Parameter.KEYWORD_ONLY, annotation=_FILE)]
    )


def _take_options(arguments: dict[str, Any]) -> dict[str, Any]:
    options = {name: arguments.pop(name, None) for name in _OPTIONS}
    return {name: value for name, value in options.items() if value is not None or name == "period"}


def _declared(wrapper: Command, command: Command, supplied: str, leading: list[Parameter]) -> Command:
    """Give ``wrapper`` the signature that Typer reads: the command's own parameters, and the reader's."""
    own = [
        p.replace(kind=p.KEYWORD_ONLY) for p in signature(command).parameters.values() if p.name != supplied
    ]
    parameters = [*leading, *own, *map(_parameter, _OPTIONS)]
    vars(wrapper)["__signature__"] = signature(command).replace(parameters=parameters)
    wrapper.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return wrapper


def _parameter(name: str) -> Parameter:
    metavar, text = _OPTIONS[name]
    flag = "--" + name.replace("_", "-")
    option = typer.Option(
        flag, metavar=metavar, help=text, rich_help_panel="Reading the file", show_default=False
    )
    return Parameter(name, Parameter.KEYWORD_ONLY, default=None, annotation=Annotated[str | None, option])


@with_reading
def inspect(reading: "Reading") -> None:
    """Show how a file is read: its columns, conventions, periods and gaps. Nothing is fitted."""
    typer.echo(reading.describe())
