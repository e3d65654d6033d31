"""This module splits text into a grid of cells."""

import csv
import io
import itertools
import re

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv

from jaxlevy.data.reader.cells.numbers import is_number
from jaxlevy.data.reader.cells.spellings import is_date
from jaxlevy.data.reader.options import ReadError
from jaxlevy.data.reader.tables.table import padded

SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas"}
_SAMPLE_LINES = 200  # that decide the separator
_MOST_LETTERS = 100_000  # that the csv module is given at once, since it refuses a cell of over 131,072


def split(text: str) -> tuple[pd.DataFrame, str, np.ndarray]:
    """Return the cells, the separator, and how many cells each row had."""
    text, separator = _separated(text)
    if f'{separator} "' in text[:20_000]:
        text = re.sub(f'{re.escape(separator)} +"', f'{separator}"', text)
    grid, widths = _cells(text, separator)
    if text.count('"') % 2 and len(grid) < text.rstrip().count("\n") + 1:
        line = next(i for i, line in enumerate(text.split("\n"), 1) if line.count('"') % 2)
        raise ReadError(f"Row {line} opens a quotation mark that is never closed. Remove it.")
    return grid, separator, widths


def _head(text: str, separator: str) -> list[list[str]]:
    lines = io.StringIO(text[:_MOST_LETTERS])
    return list(
        itertools.islice(csv.reader(lines, delimiter=separator, skipinitialspace=True), _SAMPLE_LINES)
    )


def _score(text: str, separator: str) -> int:
    """Count the dates and numbers that splitting at this separator gives."""
    rows = (
        sum(is_number(cell) or is_date(cell) for cell in map(str.strip, row[:30]))
        for row in _head(text, separator)
    )
    return sum(count for count in rows if count > 1)


def _separated(text: str) -> tuple[str, str]:
    """Find the separator. Columns set off by spaces, and lines quoted whole, are rewritten first."""
    best = max(SEPARATORS, key=lambda separator: _score(text, separator))
    if _score(text, best):
        return text, best
    if re.search(r'(?m)^"[^\n]*[,;\t][^\n]*"$', text[:20_000]):
        inner = re.sub(r'(?m)^"(.*)"$', lambda line: line[1].replace('""', '"'), text)
        if any(_score(inner, separator) for separator in SEPARATORS):
            return _separated(inner)
    for spaces in (" {2,}", r"(?<!Adj) +"):
        if _score(re.sub(spaces, "\t", text[:_MOST_LETTERS]), "\t"):
            return re.sub(spaces, "\t", re.sub(r"(?m)^ +(?=\d)", "", text)), "\t"
    return text, max(SEPARATORS, key=text[:20_000].count)


def _cells(text: str, separator: str) -> tuple[pd.DataFrame, np.ndarray]:
    """Split the text. Arrow does the rows of the usual width, and the few others (titles, footers) are put back."""
    width = int(np.bincount([len(row) for row in _head(text, separator) if row] or [1]).argmax())
    odd: dict[int, list[str]] = {}

    def set_aside(row: pyarrow.csv.InvalidRow) -> str:
        odd[row.number] = next(csv.reader([row.text[:_MOST_LETTERS]], delimiter=separator), [])
        return "skip"

    names = [str(i) for i in range(width)]
    table = pyarrow.csv.read_csv(
        pa.BufferReader((text + "\n").encode()),
        pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=1 << 24),
        pyarrow.csv.ParseOptions(
            delimiter=separator,
            newlines_in_values=True,
            ignore_empty_lines=False,
            invalid_row_handler=set_aside,
        ),
        pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.large_string())),
    )
    grid = table.to_pandas(types_mapper=lambda _: pd.StringDtype("pyarrow")).set_axis(range(width), axis=1)
    usual = np.ones(len(grid) + len(odd), bool)
    usual[np.array(list(odd), int) - 1] = False
    grid.index = np.flatnonzero(usual) + 1
    widths = np.full(len(usual), width)
    if odd:
        widths[~usual] = [len(row) for row in odd.values()]
        rest = pd.DataFrame(padded(list(odd.values())), list(odd), dtype="string[pyarrow]")
        grid = pd.concat([grid, rest]).sort_index()
    return grid, widths
