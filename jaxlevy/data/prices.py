"""This module makes ``Observations`` from a price file or a pandas object."""

import warnings
from typing import Any

from jaxlevy.data.observations import Observations
from jaxlevy.data.reader import Day, Reading, Source, read_history


def read_prices(
    path_or_frame: Source,
    period: str | None = "W",
    since: Day | None = None,
    until: Day | None = None,
    *,
    extreme: str = "high",
    column: str | None = None,
    ticker: str | None = None,
    date_column: str | None = None,
    extreme_column: str | None = None,
    sheet: str | None = None,
    values: str | None = None,
    date_format: str | None = None,
    dated: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Observations:
    """Read a history of prices or returns, as it was downloaded, and group it into periods.

    The layout and the conventions are detected. The keywords settle what a table leaves open.

    Args:
        path_or_frame: A CSV, workbook or Parquet file (a path or an open file), a DataFrame or a Series.
        period: "D", "W", "M", "Q", "Y", or "rows" for the table's own. ``None`` means weeks, or the rows if
            those are longer.
        since: The first day. ``start`` is the last close before it, or else the close of the first period.
        until: The last day, included. An unfinished period's duration is its share of the trading days.
        extreme: "high" or "low".
        column: The column of closes, NAVs or returns: a name, or a number from 1.
        ticker: The series to read from a table with several tickers, or from a file of several grids.
        date_column: The column of dates.
        extreme_column: The column of highs, lows or best returns; "none" to ignore them.
        sheet: The sheet of a workbook: a name, or a number from 1.
        values: "prices", "log-prices", "returns", "percent-returns", "log-returns" or "percent-log-returns".
        date_format: "dmy", "mdy", "ymd", or a ``strptime`` pattern.
        dated: Whether weekly and longer rows carry the date of their "start" or of their "end". It also says
            which calendar year names a grid's fiscal year.
        decimal: The decimal mark, "." or ",".
        encoding: The encoding of a text file.

    Returns:
        The periods' log prices, with their dates and durations.

    Raises:
        ValueError: The table is faulty or ambiguous. The message names the cause, the row and the keyword.

    Examples:
        The first week supplies the start, and the second ends on a Wednesday.

        >>> import jaxlevy as jl
        >>> import numpy as np
        >>> import pandas as pd
        >>> prices = pd.DataFrame(
        ...     {"High": [101, 103, 105, 104], "Close": [100, 102, 101, 103]},
        ...     index=pd.bdate_range("2024-03-01", periods=4),
        ... )
        >>> data = jl.read_prices(prices, "W")
        >>> np.exp([data.start, data.high[0], data.end[0]]).round().tolist()
        [100.0, 105.0, 103.0]
        >>> data.durations.tolist()
        [0.6]
    """
    reading = read_history(
        path_or_frame,
        period,
        since,
        until,
        extreme=extreme,
        column=column,
        ticker=ticker,
        date_column=date_column,
        extreme_column=extreme_column,
        sheet=sheet,
        values=values,
        date_format=date_format,
        dated=dated,
        decimal=decimal,
        encoding=encoding,
    )
    for message in reading.warnings:
        warnings.warn(message, stacklevel=2)
    return to_observations(reading)


def to_observations(reading: Reading) -> Observations:
    """Return the observations of a reading. Its warnings are the caller's to show."""
    return Observations.of_log_prices(
        end=reading.end,
        start=reading.start,
        durations=reading.durations,
        points=reading.points,
        dates=reading.dates,
        open=reading.open,
        excess=("end",) if reading.excess else (),
        **{reading.side: reading.extreme},
    )


def as_observations(source: Observations | Source, period: str | None, **options: Any) -> Observations:
    """Return ``source`` itself if it is Observations, and otherwise what ``read_prices`` makes of it."""
    return source if isinstance(source, Observations) else read_prices(source, period, **options)
