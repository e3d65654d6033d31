"""This module finds the table in a grid of cells: below its titles, under one or several header rows."""

import pandas as pd

from jaxlevy.data.reader.cells.numbers import is_missing, is_number
from jaxlevy.data.reader.cells.spellings import in_sequence, is_date
from jaxlevy.data.reader.cells.words import PRICES, TIMINGS, fold, label
from jaxlevy.data.reader.options import Log, ReadOptions
from jaxlevy.data.reader.tables.events import names_payments
from jaxlevy.data.reader.tables.grid_blocks import blocks_in
from jaxlevy.data.reader.tables.grids import unfolded
from jaxlevy.data.reader.tables.table import Row, SourceTable, is_header, text_rows

HEAD_ROWS = 200  # the table must begin within these
_HEAD_CELLS = 60  # so many of a row's cells show what kind of row it is
_HEADER_ROLES = (*PRICES, "date", "time", "return", "high", "low", "year", "quarter")
#: Fewer dated rows than this are a title's figures, and no table.
_LEAST_ROWS = 3


def find_table(sheet: pd.DataFrame, options: ReadOptions) -> SourceTable | None:
    """Return the first large table or grid of a sheet, or ``None`` if it has no rows of numbers."""
    head = _head(sheet)
    blocks = blocks_in(sheet, head)
    grid = unfolded(blocks, options)
    if grid is None:
        return _plain_table(sheet, head)
    rest = sheet.drop(sheet.index[[i for block in blocks for i in block.span]])
    rest_head = _head(rest)
    dated = sum(map(_is_dated, rest_head)) + len(rest) - len(rest_head)
    plain = _plain_table(rest, rest_head) if dated >= _LEAST_ROWS else None
    if plain is not None and _outweighs(plain, dated, len(grid.cells)):
        plain.notes.warnings.append(
            f"Did not read the grid of years that starts at row {sheet.index[blocks[0].span.start]}. To read it, "
            "give it a file of its own."
        )
        return plain
    _note_unread(rest_head, rest.index, grid.notes)
    return grid


def grid_in(table: SourceTable, options: ReadOptions) -> SourceTable | None:
    """Return the series in a table with known headers, if that table is a grid."""
    head = [table.headers, *_head(table.cells)]
    headers = pd.DataFrame([table.headers], [0], dtype=object)
    if not blocks_in(pd.concat([headers, table.cells.iloc[:HEAD_ROWS].astype(object)]), head):
        return None
    return unfolded(blocks_in(pd.concat([headers, table.cells.astype(object)]), head), options)


def is_note(cell: str, header: str, around: list[str]) -> bool:
    """Return whether a row of words among the data is a note, and not the header of another table.

    Args:
        cell: What the row has in the column of dates.
        header: What the table's header has there.
        around: The nearest dates before and after the row.
    """
    said = label(cell)
    names_dates = (said.role in TIMINGS and not said.subject) or (bool(cell) and fold(cell) == fold(header))
    return not names_dates and in_sequence(around)


def _outweighs(plain: SourceTable, rows: int, grid_values: int) -> bool:
    """Return whether a table of dated rows is the history, and the grid beside it only a summary."""
    if any(not plain.label(place).subject for place in plain.with_role(*PRICES, "return")):
        return 2 * rows > grid_values
    return rows > grid_values and not any(map(names_payments, plain.headers))


def _note_unread(rows: list[Row], numbers: pd.Index, notes: Log) -> None:
    """Name the rows of figures outside the table."""
    dated = [numbers[i] for i, row in enumerate(rows) if _is_dated(row)]
    if len(dated) >= _LEAST_ROWS:
        notes.warnings.append(
            f"Did not read rows {dated[0]} to {dated[-1]}, which hold another table. If that is the history, give "
            "it a file of its own. If it holds payments, the prices that were read may leave them out."
        )
    else:
        notes.drop(
            [numbers[i] for i, row in enumerate(rows) if any(map(is_number, row))], "outside the table"
        )


def _plain_table(grid: pd.DataFrame, head: list[Row]) -> SourceTable | None:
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
        return _below(grid, head, first, first, [""] * grid.shape[1], [""] * grid.shape[1])
    others = [i for i in above if i != header and not any(map(is_date, head[i]))]
    tickers = _ticker_row(head, header, others, valued)
    headers = _completed(head[header], [head[i] for i in others if i > header])
    start = max(head.index(head[header]), -1 if tickers is None else tickers) + 1
    names = [""] * len(headers) if tickers is None else _spread(head[tickers], valued[0])
    return _below(grid, head, min(start - 1, header), start, headers, names)


def _below(
    grid: pd.DataFrame, head: list[Row], titles: int, start: int, headers: Row, tickers: Row
) -> SourceTable:
    table = SourceTable(grid.iloc[start:], headers, tickers)
    _note_unread(head[:titles], grid.index, table.notes)
    return table


def _head(grid: pd.DataFrame) -> list[Row]:
    return text_rows(grid.iloc[:HEAD_ROWS])


def _runs_across(head: list[Row]) -> bool:
    """Return whether the dates are in a row, and the funds below one another."""
    across = max((sum(map(is_date, set(row[:_HEAD_CELLS]))) for row in head[:20]), default=0)
    return across > 3 and sum(any(map(is_date, row[:_HEAD_CELLS])) for row in head) < 3


def _first_data_row(head: list[Row]) -> int | None:
    """Return where the first long run of data under a row of words begins. Titles hold dates and numbers too."""
    numeric = [_is_numeric(row[:_HEAD_CELLS]) for row in head]
    dated = [_is_dated(row) for row in head]
    data = dated if 2 * sum(dated) >= sum(numeric) else numeric
    runs: list[list[int]] = [[]]
    for i, row in enumerate(head):
        if data[i]:
            runs[-1].append(i)
        elif is_header(row) and not _interrupts(head, i, runs[-1], data):
            runs.append([])
    payments = [run for run in runs if run and _lists_payments(head, run[0])]
    if any(len(run) >= _LEAST_ROWS and run not in payments for run in runs):
        runs = [run for run in runs if run not in payments]
    longest = max(map(len, runs))
    return next((run[0] for run in runs if 2 * len(run) > longest), None)


def _lists_payments(head: list[Row], first: int) -> bool:
    """Return whether the header over this row names payments, and no price or return."""
    header = next((row for row in head[:first][::-1] if is_header(row)), [])
    priced = any(label(cell).role in (*PRICES, "return") and not names_payments(cell) for cell in header)
    return any(map(names_payments, header)) and not priced


def _interrupts(head: list[Row], row: int, run: list[int], data: list[bool]) -> bool:
    """Return whether a row of words is only a note in this run of data."""
    after = [i for i in range(row + 1, len(head)) if data[i]][:2]
    if not run or not after:
        return False
    place = next((place for place, cell in enumerate(head[run[-1]]) if is_date(cell)), 0)
    header = next((above for above in head[: run[0]][::-1] if is_header(above)), None)
    if header is None and len(run) < 2:  # one dated row with no header is a title
        return False
    return is_note(
        head[row][place], header[place] if header else "", [head[i][place] for i in run[-2:] + after]
    )


def _is_numeric(row: Row) -> bool:
    given = [cell for cell in row if not is_missing(cell)]
    named = any(label(cell).role in _HEADER_ROLES for cell in given[:1])
    return bool(given) and not named and 2 * sum(map(is_number, given)) > len(given)


def _is_dated(row: Row) -> bool:
    return any(map(is_date, row[:_HEAD_CELLS])) and any(is_number(cell) and not is_date(cell) for cell in row)


def _header_row(head: list[Row], above: list[int], valued: list[int]) -> int | None:
    """Return the nearest row that names the columns of numbers, unless it only gives their tickers or units."""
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
    """Return a second header row that says whose close each column is, if there is one."""
    names = [head[header][j] for j in valued]
    for i in others:
        tickers = _spread(head[i], valued[0])
        if _lists_tickers(head[i]) and abs(i - header) == 1 and all(head[i][j] for j in valued):
            return i
        if len({(tickers[j], head[header][j]) for j in valued}) > len(set(names)):
            return i
    return None


def _spread(row: Row, first: int) -> Row:
    """Repeat each name to its right, since a merged cell is stored in its first column only."""
    filled = ["" if _lists_tickers(row) else row[0]]
    for cell in row[1:]:
        filled.append(cell or filled[-1])
    return [""] * first + filled[first:]


def _completed(header: Row, below: list[Row]) -> Row:
    """Add the name of the date column to the header, since pandas writes it on a row of its own."""
    for row in below:
        header = [
            new if label(new).role in ("date", "time") else old for old, new in zip(header, row, strict=True)
        ]
    return [cell.lstrip("#") for cell in header]
