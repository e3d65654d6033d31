"""This module finds the tickers of a table that holds several series, and narrows it down to one."""

import dataclasses

import pandas as pd

from jaxlevy.data.reader.cells.words import PRICES, fold, tidy
from jaxlevy.data.reader.options import ReadError, ReadOptions, listing, option
from jaxlevy.data.reader.tables.columns import columns_named
from jaxlevy.data.reader.tables.table import SourceTable, cell_text
from jaxlevy.data.reader.tables.timing import date_cells, date_columns, is_clock, timing_columns


def tickers_of(table: SourceTable) -> tuple[list[str], int | None]:
    """Return the tickers in a table, and the column that holds them if they are not in the header."""
    if any(table.tickers):
        priced = [table.tickers[place] for place in table.with_role(*PRICES, "return")]
        return list(dict.fromkeys(filter(None, priced or table.tickers))), None
    dates = date_columns(table)
    timing = timing_columns(table) + table.with_role("quarter", "month", "day")
    worded = [p for p in table.places if p not in timing and table.sample(p) and not table.is_numeric(p)]
    labelled = [p for p in table.with_role("ticker") if _is_identifier(table, p)]
    # Under any header, whole numbers that come again and again may be the numbers of funds.
    numbered = [
        p
        for p in table.places
        if p not in timing and table.label(p).role is None and _numbers_funds(table, p)
    ]
    places = [p for p in dict.fromkeys(labelled + worded + numbered) if not is_clock(table, p)]
    when = date_cells(table, dates[0])[0] if dates and places else None
    for place in places if when is not None else []:
        if names := _tickers_in(table, place, when):
            return names, place
    return [], None


def _numbers_funds(table: SourceTable, place: int) -> bool:
    sample = table.sample(place)
    whole = bool(sample) and all(cell.isdecimal() for cell in sample)
    return whole and 3 * table.cells[place].nunique() <= len(table.cells)


def _is_identifier(table: SourceTable, place: int) -> bool:
    return not table.is_numeric(place) or all(cell.isdecimal() for cell in table.sample(place))


def _tickers_in(table: SourceTable, place: int, when: pd.Series) -> list[str]:
    """Return the values of a column, if it names one fund or tells apart the rows that share a date."""
    pairs = pd.DataFrame({"date": when, "name": table.cells[place]})
    pairs = pairs[pairs["name"].notna() & pairs["date"].astype("string").str.contains(r"\d", na=False)]
    names = [name for name in dict.fromkeys(tidy(cell_text(name)) for name in pairs["name"].unique()) if name]
    labelled = table.label(place).role == "ticker"
    if len(names) < 2 or 2 * len(names) > len(pairs):
        return names if labelled and len(names) == 1 else []
    shared = len(pairs.drop_duplicates()) - pairs["date"].nunique()
    separate = labelled and not table.is_numeric(place)
    return names if separate or (shared > 0.2 * len(pairs) and not pairs.duplicated().mean() > 0.1) else []


def one_ticker(table: SourceTable, options: ReadOptions) -> tuple[SourceTable, ReadOptions, str]:
    """Narrow a table down to one ticker. ``column`` may name it too."""
    names, place = tickers_of(table)
    if options.ticker is None and options.column and names and not columns_named(table, options.column):
        known = fold(tidy(options.column)) in map(fold, names)
        options = dataclasses.replace(options, ticker=options.column, column=None) if known else options
    if options.ticker is None:
        owners = {table.tickers[p] for p in columns_named(table, options.column or "\0")} - {""}
        if len(names) > 1 and len(owners) != 1:
            raise ReadError(
                f"The table holds several series: {listing(names, 50)}. Choose one with {option('ticker')}."
            )
        name = next(iter(owners or names), "")
    elif not names:
        return table, dataclasses.replace(options, column=options.column or options.ticker), ""
    else:
        name = _find_ticker(names, options.ticker)
    return (_narrowed(table, name, place) if len(names) > 1 else table), options, name


def _find_ticker(names: list[str], wanted: str) -> str:
    found = [name for name in names if name == wanted] or [
        name for name in names if fold(name) == fold(tidy(wanted))
    ]
    if not found:
        raise ReadError(
            f"There is no ticker {wanted!r}. Set {option('ticker')} to one of {listing(names, 50)}."
        )
    return found[0]


def _narrowed(table: SourceTable, name: str, place: int | None) -> SourceTable:
    if place is not None:
        cells = table.cells[place]
        table = table.where(cells.isin([cell for cell in cells.unique() if tidy(cell_text(cell)) == name]))
        if table.is_numeric(place):  # a fund's number must not pass for its price
            blanked = table.cells.copy()
            blanked[place] = ""
            return dataclasses.replace(table, cells=blanked)
        return table
    dates = date_columns(table)
    keep = [p for p in table.places if table.tickers[p] in ("", name) or p in dates]
    headers = [table.headers[p] for p in keep]
    tickers = [table.tickers[p] for p in keep]
    numbers = tuple(p + 1 for p in keep)
    return dataclasses.replace(
        table, cells=table.cells[keep], headers=headers, tickers=tickers, numbers=numbers
    )
