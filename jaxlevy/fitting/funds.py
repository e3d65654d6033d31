"""This module reads the series in a folder, a wide table, a list or a dict, so that one fault spoils no other."""

import hashlib
import re
from collections.abc import Iterator, Mapping
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

from jaxlevy.data.observations import Observations
from jaxlevy.data.prices import to_observations
from jaxlevy.data.reader import list_series, read_history
from jaxlevy.data.reader.options import printable

_WINDOW = ("period", "since", "until")


class Fund(NamedTuple):
    """One series of many. It has no data if it could not be read."""

    name: str
    data: Observations | None
    notes: tuple[str, ...]  #: the reader's warnings or, with no data, its error


def funds_in(source: object, options: Mapping[str, Any]) -> list[Fund]:
    """Read every series of a source.

    Args:
        source: As in ``fit_many``.
        options: Keywords for ``read_prices``.

    Returns:
        The funds, in the source's order and with distinct names.
    """
    options = {"period": None, **options}
    funds = [_read(printable(name), item, options | more) for name, item, more in _items(source, options)]
    names = [fund.name for fund in funds]
    if not funds:
        raise ValueError(
            "There is no series to fit. Give a folder of price files, a wide table, a list or a dict."
        )
    if len(set(names)) < len(names):
        raise ValueError(f"Two series are named {max(names, key=names.count)!r}. Give each its own name.")
    return funds


def series_names(table: object, options: Mapping[str, Any]) -> list[str]:
    """Return the names of a table's series, given the reader's options."""
    return list_series(table, **{key: value for key, value in options.items() if key not in _WINDOW})


def _items(source: object, options: Mapping[str, Any]) -> Iterator[tuple[str, object, dict[str, Any]]]:
    if isinstance(source, Mapping):
        yield from ((str(name), item, {}) for name, item in source.items())
    elif isinstance(source, Observations):
        raise TypeError("fit_many takes several series, but this is one. Put it in a list, or use fit.")
    elif isinstance(source, list | tuple):
        yield from ((str(index), item, {}) for index, item in enumerate(source))
    elif isinstance(source, str | PathLike) and Path(source).is_dir():
        files = (file for file in sorted(Path(source).iterdir()) if file.is_file())
        yield from ((file.name, file, {}) for file in files if not file.name.startswith((".", "~$")))
    else:
        names = series_names(source, options)
        by = "ticker" if options.get("column") else "column"
        yield from ((name, source, {by: name} if len(names) > 1 else {}) for name in names)


def _read(name: str, item: object, options: Mapping[str, Any]) -> Fund:
    if isinstance(item, Observations):
        return Fund(name, item, ())
    try:
        reading = read_history(item, **options)
        return Fund(name, to_observations(reading), reading.warnings)
    except Exception as error:
        return Fund(name, None, (describe(error),))


def describe(error: BaseException) -> str:
    """Return an error's message, with its class unless it is one that a user's input causes."""
    return str(error) if isinstance(error, ValueError | OSError) else f"{type(error).__name__}: {error}"


def folder_name(name: str) -> str:
    """Return a name that is safe on any file system. Its hash keeps apart names that differ only in case or signs."""
    plain = re.sub(r"[^A-Za-z0-9]+", "_", name).strip("_")[:60] or "fund"
    return f"{plain}-{hashlib.sha256(name.encode(errors='replace')).hexdigest()[:8]}"
