"""This module writes Excel workbooks. Each cell is written by its type, so a user's text is never a formula or link."""

import datetime
from collections.abc import Mapping
from numbers import Real
from os import PathLike

import numpy as np
import pandas as pd
import xlsxwriter
from xlsxwriter.format import Format
from xlsxwriter.worksheet import Worksheet

from jaxlevy.data.reader.options import printable

_LEAST_WIDTH = 12
_MOST_WIDTH = 100  # in characters. Longer text wraps
_FIRST_DATE = datetime.datetime(1900, 3, 1)  # Excel has no true date before it
_STYLES: dict[str, dict[str, object]] = {
    "heading": {"bold": True, "bottom": 1, "num_format": "@"},
    "text": {"num_format": "@", "text_wrap": True, "valign": "top"},
    "date": {"num_format": "yyyy-mm-dd", "align": "left"},
    "number": {"num_format": "0.0000"},
    "count": {"num_format": "0"},
}


def write_workbook(sheets: Mapping[str, pd.DataFrame], path: str | PathLike[str]) -> None:
    """Write each table that has rows on a sheet of its own, with its index first. The keys name the sheets."""
    with open(path, "wb") as file, xlsxwriter.Workbook(file, {"in_memory": True}) as book:
        styles = {name: book.add_format(style) for name, style in _STYLES.items()}
        for title, table in sheets.items():
            if not table.empty:
                _write_sheet(book.add_worksheet(title), table, styles)


def _write_sheet(sheet: Worksheet, table: pd.DataFrame, styles: dict[str, Format]) -> None:
    levels = [(name or "", table.index.get_level_values(at)) for at, name in enumerate(table.index.names)]
    for column, (heading, values) in enumerate([*levels, *table.items()]):
        sheet.write_string(0, column, printable(str(heading)), styles["heading"])
        for row, value in enumerate(values, 1):
            _write_cell(sheet, row, column, value, styles)
        widest = max(len(text) for text in [str(heading), *values] if isinstance(text, str))
        sheet.set_column(column, column, min(max(widest + 2, _LEAST_WIDTH), _MOST_WIDTH))
    sheet.freeze_panes(1, len(levels))


def _write_cell(sheet: Worksheet, row: int, column: int, value: object, styles: dict[str, Format]) -> None:
    if pd.isna(value):
        return
    if isinstance(value, bool | np.bool_):
        sheet.write_boolean(row, column, bool(value))
    elif isinstance(value, datetime.datetime) and value >= _FIRST_DATE:
        sheet.write_datetime(row, column, value, styles["date"])
    elif isinstance(value, Real) and np.isfinite(float(value)):
        sheet.write_number(
            row, column, value, styles["count" if isinstance(value, int | np.integer) else "number"]
        )
    else:
        sheet.write_string(row, column, printable(str(value)), styles["text"])
