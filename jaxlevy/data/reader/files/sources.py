"""This module opens a file or a pandas object as a table. It tells the format by the content, not by the name."""

import csv
import dataclasses
import errno
import io
import math
import os
import re
from pathlib import Path
from typing import IO, TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet
import python_calamine

from jaxlevy.data.reader.cells.numbers import as_text, matches, plain_digits
from jaxlevy.data.reader.cells.spellings import is_date, month_named, quarter_named
from jaxlevy.data.reader.cells.words import PRICES, label
from jaxlevy.data.reader.files import markup, text
from jaxlevy.data.reader.files.archives import MOST_BYTES, ZIP, check_size, damaged, unpacked
from jaxlevy.data.reader.files.encodings import decode
from jaxlevy.data.reader.options import Log, ReadError, ReadOptions, listing, option
from jaxlevy.data.reader.tables.layout import HEAD_ROWS, find_table, grid_in
from jaxlevy.data.reader.tables.table import SourceTable

#: What the reader can read: a path, an open file or a pandas object.
Source: TypeAlias = str | os.PathLike[str] | IO[bytes] | IO[str] | pd.DataFrame | pd.Series

MOST_ROWS = 20_000_000
_MOST_CELLS = 100_000_000  # calamine's own limit


def open_table(source: Source, options: ReadOptions, log: Log) -> SourceTable:
    table = _opened(source, options, log)
    log.facts |= table.notes.facts
    log.dropped += table.notes.dropped
    log.warnings += table.notes.warnings
    return table


def _opened(source: Source, options: ReadOptions, log: Log) -> SourceTable:
    if isinstance(source, pd.DataFrame | pd.Series):
        log.facts["Format"] = f"pandas {type(source).__name__}"
        frame = source.to_frame(source.name or "") if isinstance(source, pd.Series) else source
        return _from_frame(frame, options)
    return _from_bytes(_content(source), options, log)


def source_name(source: Source) -> str:
    """Return the name of a file, without its ending. Bytes of it that are not UTF-8 are spelled out."""
    path = source if isinstance(source, str | os.PathLike) else getattr(source, "name", None)
    if not isinstance(path, str | bytes | os.PathLike) or isinstance(source, pd.Series):
        return ""
    return os.fsencode(Path(os.fsdecode(path)).stem).decode(errors="backslashreplace")


def _content(source: Source) -> bytes:
    if hasattr(source, "read"):
        data = source.read(MOST_BYTES + 1)
        return data.encode() if isinstance(data, str) else data
    if not isinstance(source, str | os.PathLike):
        raise ReadError(
            f"Expected a path, an open file, a DataFrame or a Series, not {type(source).__name__}. "
            "For arrays of log prices use jaxlevy.Observations."
        )
    path = Path(source).expanduser()
    if not path.exists():
        raise FileNotFoundError(errno.ENOENT, "No such file", str(source))
    check_size(path.stat().st_size, MOST_BYTES, "bytes")
    return path.read_bytes()


def _from_bytes(data: bytes, options: ReadOptions, log: Log) -> SourceTable:
    data = unpacked(data)
    check_size(len(data), MOST_BYTES, "bytes")
    if data.startswith(b"PAR1"):
        log.facts["Format"] = "Parquet"
        return _from_frame(_parquet(data), options)
    if data.startswith((ZIP, b"\xd0\xcf\x11\xe0")):
        return _from_workbook(data, options, log)
    check_size(max(data.count(b"\n"), data.count(b"\r")), MOST_ROWS, "rows")
    content, encoding, guessed = decode(data, options.encoding)
    if guessed:
        log.doubt = (
            f"The encoding was guessed to be {encoding}. If names look wrong, pass {option('encoding')}."
        )
    if re.match(r"(?is)\s*<(\?xml|!doctype|html|table|head|meta|div|style|(ss:)?workbook)\b", content):
        return _from_sheets(markup.tables(content), options, log)
    try:
        return _from_text(plain_digits(content), encoding, options, log)
    except (pa.ArrowInvalid, csv.Error) as error:
        raise damaged(error) from error


def _parquet(data: bytes) -> pd.DataFrame:
    try:
        file = pyarrow.parquet.ParquetFile(pa.BufferReader(data))
        check_size(file.metadata.num_rows, MOST_ROWS, "rows")
        return file.read().to_pandas()
    except (ReadError, MemoryError):
        raise
    except (pa.ArrowException, OSError, ValueError, KeyError) as error:
        raise damaged(error) from error


def _from_workbook(data: bytes, options: ReadOptions, log: Log) -> SourceTable:
    try:
        sheets = read_sheets(data, options.sheet)
    except (ReadError, MemoryError):
        raise
    except BaseException as error:
        # A panic in calamine's Rust code arrives as a BaseException, whose class cannot be imported.
        if isinstance(error, Exception) or type(error).__name__ == "PanicException":
            raise damaged(error) from error
        raise
    return _from_sheets(sheets, dataclasses.replace(options, sheet=None), log)


def read_sheets(data: bytes, wanted: str | None) -> dict[str, pd.DataFrame]:
    book = python_calamine.CalamineWorkbook.from_filelike(io.BytesIO(data))
    hidden = {s.name for s in book.sheets_metadata if s.visible != python_calamine.SheetVisibleEnum.Visible}
    names = [_named_sheet(book.sheet_names, wanted)] if wanted else book.sheet_names
    sheets = {}
    for name in [name for name in names if name not in hidden] or names:
        rows = _sheet(book, name).to_python(skip_empty_area=False)
        sheets[name] = pd.DataFrame(rows, range(1, len(rows) + 1), dtype=object)
    return sheets


def _sheet(book: python_calamine.CalamineWorkbook, name: str) -> python_calamine.CalamineSheet:
    """Return a sheet, unless a stray cell makes it vast: it is read as a rectangle from A1 to its furthest cell."""
    try:
        sheet = book.get_sheet_by_name(name)
        if math.prod(last + 1 for last in sheet.end or ()) <= _MOST_CELLS:
            return sheet
    except python_calamine.CalamineError as error:
        if "Cell limit" not in str(error):
            raise
    raise ReadError(
        f"Sheet {name!r} spans over {_MOST_CELLS:,} cells, most likely because of a stray cell far from the table. "
        f"Go to it with Ctrl+End and delete it, save the table as CSV, or name another sheet with {option('sheet')}."
    )


def _named_sheet(names: list[str], wanted: str) -> str:
    found = [name for name in names if name.strip().casefold() == wanted.strip().casefold()]
    if not found and not (wanted.isdecimal() and 1 <= int(wanted) <= len(names)):
        raise ReadError(f"There is no sheet {wanted!r}. Set {option('sheet')} to one of {listing(names)}.")
    return found[0] if found else names[int(wanted) - 1]


def _from_sheets(sheets: dict[str, pd.DataFrame], options: ReadOptions, log: Log) -> SourceTable:
    """Return the table of the sheet that was named, or of the only one that holds a history."""
    names = [_named_sheet(list(sheets), options.sheet)] if options.sheet else list(sheets)
    tables = {name: table for name in names if (table := _table_in(sheets[name], options)) is not None}
    if not tables:
        raise _no_table(max(map(len, sheets.values()), default=0))
    ranks = {name: _promise(table) for name, table in tables.items()}
    best = [name for name in tables if ranks[name] == max(ranks.values())]
    if len(best) > 1:
        raise ReadError(f"Several sheets hold a history: {listing(best)}. Choose one with {option('sheet')}.")
    if rivals := [name for name in tables if name != best[0] and all(ranks[name][:2])]:
        log.warnings.append(f"Read sheet {best[0]!r}. To read {listing(rivals)}, pass {option('sheet')}.")
    log.facts["Format"] = f"workbook, sheet {best[0]!r}"
    tables[best[0]].workbook = True
    return tables[best[0]]


def _table_in(sheet: pd.DataFrame, options: ReadOptions) -> SourceTable | None:
    return find_table(_with_plain_digits(sheet), options)


def _with_plain_digits(cells: pd.DataFrame) -> pd.DataFrame:
    cells = cells.set_axis(range(cells.shape[1]), axis=1)
    for place, column in cells.items():
        if pd.api.types.is_string_dtype(column.dtype):
            odd = (isinstance(cell, str) and not cell.isascii() for cell in column.to_numpy(object))
            if any(odd):
                cells[place] = column.map(lambda cell: plain_digits(cell) if isinstance(cell, str) else cell)
    return cells


def _no_table(rows: int) -> ReadError:
    if rows > HEAD_ROWS:
        return ReadError(
            f"Found no rows with a date and a number in the first {HEAD_ROWS}, which is the limit on titles. If "
            "the table starts lower down, delete the rows above it."
        )
    return ReadError(
        "Found no rows with a date and a number. The file must be a table: CSV, a workbook or Parquet."
    )


def _promise(table: SourceTable) -> tuple[bool, bool, bool]:
    """Return whether a table has dates, more than a few of them, and a column of prices."""
    dates = max(len(set(filter(is_date, table.sample(place)))) for place in table.places)
    dates = len(table.cells) if not dates and table.with_role("date", "time") else dates
    return dates > 1, dates > 4, any(not table.label(place).subject for place in table.with_role(*PRICES))


def _from_text(content: str, encoding: str, options: ReadOptions, log: Log) -> SourceTable:
    if not content or content.isspace():
        raise ReadError("The file is empty.")
    if re.match(r'\s*(\{\s*"|\[\s*[\[{])', content):
        raise ReadError(
            "The file is JSON. Download it as CSV, or load it with pandas and pass the DataFrame."
        )
    grid, separator, widths = text.split(content)
    table = find_table(grid, options)
    if table is None:
        raise _no_table(len(grid))
    log.facts["Format"] = f"{encoding} text, separated by {text.SEPARATORS[separator]}"
    table.separator = separator
    _check_widths(table, widths)
    return table


def _check_widths(table: SourceTable, widths: np.ndarray) -> None:
    """Refuse a row with too many numbers. An unquoted 1,234.5 takes two cells, and moves every cell after it."""
    named = [place for place in table.places if table.headers[place]]
    width = named[-1] + 1 if named else int(np.median(widths[table.cells.index - 1]))
    for place in table.places[width:]:
        for row in table.cells.index[matches(as_text(table.cells[place]), r"^\d+(\.\d+)?$")][:1]:
            raise ReadError(
                f"Row {row} has more numbers than the table has columns ({width}). If a number holds the "
                f"separator {table.separator!r}, quote it or export the file with another separator."
            )


def _from_frame(frame: pd.DataFrame, options: ReadOptions) -> SourceTable:
    check_size(len(frame), MOST_ROWS, "rows")
    if frame.empty:
        raise ReadError("The table is empty.")
    headers, tickers = _frame_headers(frame.columns)
    index = frame.index.to_frame(index=False)
    cells = pd.concat([index, frame.reset_index(drop=True).set_axis(range(len(headers)), axis=1)], axis=1)
    cells = _with_plain_digits(cells.set_axis(range(1, len(frame) + 1)))
    names = ["" if name is None else str(name) for name in frame.index.names]
    table = SourceTable(cells, names + headers, [""] * len(names) + tickers)
    numbered = (
        frame.index.name is None
        and pd.api.types.is_integer_dtype(frame.index)
        and frame.index.max() < 10_000 + len(frame)
    )
    # The years or months of a grid are no row numbers, so a grid is looked for with the index first.
    counts_rows = numbered and frame.index[0] == 0
    if not counts_rows and (grid := grid_in(table, options)):
        return grid
    if numbered and not any(month_named(header) or quarter_named(header) for header in headers[:1]):
        table = SourceTable(cells.iloc[:, 1:], headers, tickers)
    untitled = not any(table.headers[1:]) and all(map(pd.api.types.is_string_dtype, frame.dtypes))
    return (
        find_table(table.cells, options) if untitled else grid_in(table, options) if numbered else None
    ) or table


def _frame_headers(columns: pd.Index) -> tuple[list[str], list[str]]:
    """Return the headers and the tickers. Of two levels of columns, the one with words like Close has the headers."""
    levels = [
        [re.sub(r"^Unnamed: \d+.*", "", str(name)) for name in columns.get_level_values(level)]
        for level in range(columns.nlevels)
    ]
    if list(columns) == list(range(len(columns))):
        levels = [[""] * len(columns)]
    headers = max(levels, key=lambda names: sum(label(name).role is not None for name in names))
    others = [names for names in levels if names is not headers]
    return headers, [" ".join(names[i] for names in others).strip() for i in range(len(columns))]
