"""Find the table in a grid of cells: below its titles, under one or several header rows."""

import pandas as pd

from jaxlevy.data.reader.cells.numbers import is_missing, is_number
from jaxlevy.data.reader.cells.spellings import is_date
from jaxlevy.data.reader.cells.words import PRICES, fold, label
from jaxlevy.data.reader.tables.grids import unfolded
from jaxlevy.data.reader.tables.table import SourceTable, cell_text

_HEAD_ROWS = 200
_HEADER_ROLES = (*PRICES, "date", "time", "return", "high", "low", "year", "quarter")
Row = list[str]


def find_table(grid: pd.DataFrame) -> SourceTable | None:
    """The first large table of a grid, or ``None`` if it has no rows of numbers."""
    head = _head(grid)
    if _runs_across(head):
        grid = grid.T.set_axis(range(1, grid.shape[1] + 1)).set_axis(range(len(grid)), axis=1)
        head = _head(grid)
    first = _first_data_row(head)
    if first is None:
        return None
    valued = [i for i, cell in enumerate(head[first]) if is_number(cell) and not is_date(cell)]
    valued = valued if _is_dated(head[first]) else valued[1:] or valued  # a bare first number may be a date
    above = [i for i in range(first) if any(head[i])][::-1]
    # A row with only its first cell is a section's title, and the header may lie above several of them.
    wide = [i for i in above if any(head[i][1:])][:4]
    named = any(label(cell).role in _HEADER_ROLES for i in wide[:1] for cell in head[i])
    above = above[:4]
    header = _header_row(head, wide if named else above, valued)
    header = _header_row(head, above, valued) if header is None else header
    if header is None:
        return SourceTable(grid.iloc[first:], [""] * grid.shape[1], [""] * grid.shape[1])
    others = [i for i in above if i != header and not any(map(is_date, head[i]))]
    tickers = _ticker_row(head, header, others, valued)
    headers = _completed(head[header], [head[i] for i in others if i > header])
    start = max(head.index(head[header]), -1 if tickers is None else tickers) + 1
    names = [""] * len(headers) if tickers is None else _spread(head[tickers], valued[0])
    return unfolded(SourceTable(grid.iloc[start:], headers, names))


def _head(grid: pd.DataFrame) -> list[Row]:
    return [list(map(cell_text, row)) for row in grid.iloc[:_HEAD_ROWS].to_numpy(object)]


def _runs_across(head: list[Row]) -> bool:
    """Whether the dates are in a row, and the funds below one another."""
    across = max((sum(map(is_date, set(row[:60]))) for row in head[:20]), default=0)
    return across > 3 and sum(any(map(is_date, row[:60])) for row in head) < 3


def _first_data_row(head: list[Row]) -> int | None:
    """Titles hold dates and numbers too, so take the first long run of data under a row of words."""
    numeric = [_is_numeric(row[:60]) for row in head]
    dated = [_is_dated(row) for row in head]
    data = dated if 2 * sum(dated) >= sum(numeric) else numeric
    runs: list[list[int]] = [[]]
    for i, row in enumerate(head):
        if data[i]:
            runs[-1].append(i)
        elif is_header(row):
            runs.append([])
    longest = max(map(len, runs))
    return next((run[0] for run in runs if 2 * len(run) > longest), None)


def _is_numeric(row: Row) -> bool:
    given = [cell for cell in row if not is_missing(cell)]
    named = any(label(cell).role in _HEADER_ROLES for cell in given[:1])
    return bool(given) and not named and 2 * sum(map(is_number, given)) > len(given)


def _is_dated(row: Row) -> bool:
    return any(map(is_date, row[:60])) and any(is_number(cell) and not is_date(cell) for cell in row)


def is_header(row: Row) -> bool:
    given = [cell for cell in row if not is_missing(cell)]
    return len(given) > 1 and not any(is_number(cell) or is_date(cell) for cell in given)


def _header_row(head: list[Row], above: list[int], valued: list[int]) -> int | None:
    """The nearest row that names the columns of numbers, unless it only gives their tickers or units."""
    rows = [i for i in above if any(head[i][j] for j in valued) and not any(map(is_date, head[i]))]
    known = [
        i
        for i in rows
        if not _lists_tickers(head[i]) and any(label(c).role in _HEADER_ROLES for c in head[i])
    ]
    adjacent = [i for i in known if all(any(row) for row in head[i : rows[0]])]
    return next(iter(adjacent + rows), None)


def _lists_tickers(row: Row) -> bool:
    return fold(row[0]) in ("ticker", "tickers", "symbol", "symbols")


def _ticker_row(head: list[Row], header: int, others: list[int], valued: list[int]) -> int | None:
    """A second header row, which says whose close each column is."""
    names = [head[header][j] for j in valued]
    for i in others:
        tickers = _spread(head[i], valued[0])
        if _lists_tickers(head[i]) and abs(i - header) == 1 and all(head[i][j] for j in valued):
            return i
        if len({(tickers[j], head[header][j]) for j in valued}) > len(set(names)):
            return i
    return None


def _spread(row: Row, first: int) -> Row:
    """A merged cell is stored in its first column only."""
    filled = ["" if _lists_tickers(row) else row[0]]
    for cell in row[1:]:
        filled.append(cell or filled[-1])
    return [""] * first + filled[first:]


def _completed(header: Row, below: list[Row]) -> Row:
    """pandas writes the name of the date column on a row of its own."""
    for row in below:
        header = [
            new if label(new).role in ("date", "time") else old for old, new in zip(header, row, strict=True)
        ]
    return [cell.lstrip("#") for cell in header]
