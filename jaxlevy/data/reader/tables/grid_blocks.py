"""This module finds a sheet's grids: blocks with years along one edge, and months or quarters along the other."""

import dataclasses
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxlevy.data.reader.cells.numbers import is_number
from jaxlevy.data.reader.cells.words import label
from jaxlevy.data.reader.tables.grid_labels import Parts, month_of, parts_in, year_in
from jaxlevy.data.reader.tables.table import Row, is_header, text_rows

_MOST_LABELS = 60  # along a row
_MOST_PARTS = 20  # twelve months, with totals among them
_LABEL_COLUMNS = 3


class Line(NamedTuple):
    """A line of a grid holds numbers. It is usually one year of one series."""

    text: Row
    cells: np.ndarray  #: as they are stored
    rows: np.ndarray  #: the number of each cell's row in the file


@dataclasses.dataclass
class Block:
    """A block is one grid, transposed if need be so that it has a line for each year."""

    title: str
    header: Row
    parts: Parts
    year_place: int
    lines: list[Line]
    span: range  #: the positions of its rows in the sheet

    @property
    def short_years(self) -> bool:
        return label(self.header[self.year_place]).role == "year"


def blocks_in(sheet: pd.DataFrame, head: list[Row]) -> list[Block]:
    """Return all the grids of a sheet, if one begins in its ``head``."""
    if not any(_blocks(sheet.iloc[: len(head)], head)):
        return []
    return list(_blocks(sheet, text_rows(sheet)))


def _blocks(sheet: pd.DataFrame, texts: list[Row]) -> Iterator[Block]:
    start = 0
    while start < len(texts):
        found = _across(sheet, texts, start) or [*filter(None, [_down(sheet, texts, start)])]
        yield from found
        start = found[-1].span.stop if found else start + 1


def _parts_across(row: Row) -> Parts | None:
    labels = row[:_MOST_LABELS]
    figures = sum(is_number(cell) and not cell.isdecimal() and not cell.endswith(".") for cell in labels)
    return None if figures or sum(map(bool, labels)) < 4 else parts_in(labels)


def _across(sheet: pd.DataFrame, texts: list[Row], start: int) -> list[Block]:
    """Return the grid under a row of months. A title that begins the years again starts another under the same row."""
    header = texts[start]
    if (parts := _parts_across(header)) is None:
        return []
    stop = next((i for i in range(start + 1, len(texts)) if _parts_across(texts[i])), len(texts))
    others = [place for place in range(min(len(header), _MOST_LABELS)) if place not in parts.places.values()]
    place = max(others, key=lambda place: _count_years(texts[start + 1 : stop], header, place), default=None)
    if place is None:
        return []
    blocks = [Block(_title(texts, start, header[place]), header, parts, place, [], range(start, start + 1))]
    short = blocks[0].short_years
    years = {i: year.number for i in range(start + 1, stop) if (year := year_in(texts[i][place], short))}
    seen: set[int] = set()
    for i in range(start + 1, stop):
        row = texts[i]
        if any(is_number(row[p]) for p in parts.places.values()):
            # Past the last year, only the rows that touch the grid belong to it.
            if i > max(years, default=start) and i > blocks[-1].span.stop:
                break
            blocks[-1].lines.append(
                Line(row, sheet.iloc[i].to_numpy(object), np.full(len(row), sheet.index[i]))
            )
            blocks[-1].span = range(blocks[-1].span.start, i + 1)
            seen |= {years[i]} if i in years else set()
        elif any(row) and i not in years:
            again = next((year for j, year in years.items() if j > i), None) in seen
            if is_header(row) and (again or label(row[place]).role in ("year", "date")):
                break
            if again:
                title = next(filter(None, row))
                blocks.append(dataclasses.replace(blocks[-1], title=title, lines=[], span=range(i, i + 1)))
                seen = set()
    return [block for block in blocks if _has_years(block)]


def _count_years(rows: list[Row], header: Row, place: int) -> tuple[int, bool]:
    """Rank a column by its count of years and then by whether it has words, for a grid whose year is in its title."""
    short = label(header[place]).role == "year"
    count = sum(year_in(row[place], short) is not None for row in rows)
    return count, any(row[place] and not is_number(row[place]) for row in rows[:1])


def _down(sheet: pd.DataFrame, texts: list[Row], start: int) -> Block | None:
    """Return the grid under a row of years. Its months stand before the years or, if there are several, just after."""
    row = texts[start]
    years = [place for place, cell in enumerate(row[:_MOST_LABELS]) if year_in(cell)]
    if not years or any(is_number(cell) and not year_in(cell) for cell in row) or any(map(month_of, row)):
        return None
    after = range(years[-1] + 1, len(row)) if len(years) > 1 else range(0)
    for place in (*range(min(years[0], _LABEL_COLUMNS)), *after[:_LABEL_COLUMNS]):
        below = range(start + 1, min(start + 1 + _MOST_PARTS, len(texts)))
        ends = (i for i in below[1:] if _ends_months(texts[i], texts[i - 1], years, place))
        span = range(start, next(ends, below.stop))
        columns = [list(column) for column in zip(*texts[start : span.stop], strict=True)]
        parts = parts_in(columns[place])
        if parts is None or 0 in parts.places.values():
            continue
        cells = sheet.iloc[start : span.stop]
        lines = [
            Line(text, cells.iloc[:, other].to_numpy(object), cells.index.to_numpy())
            for other, text in enumerate(columns)
            if other > place or (other < place and place in after)
            if any(is_number(text[p]) for p in parts.places.values())
        ]
        block = Block(_title(texts, start, row[place]), columns[place], parts, 0, lines, span)
        return block if _has_years(block) else None
    return None


def _ends_months(row: Row, before: Row, years: list[int], place: int) -> bool:
    """Return whether a row ends the grid: it names no month, and has years again or follows a blank row."""
    if month_of(row[place]) or row[place].isdecimal():
        return False
    return not any(before) or all(year_in(row[other]) for other in years)


def _title(texts: list[Row], start: int, corner: str) -> str:
    """Return the corner's cell if it names a year or a series, and otherwise a line of one cell just above the grid."""
    if year_in(corner):
        return corner
    above = [[cell for cell in row if cell] for row in texts[max(start - 2, 0) : start] if any(row)]
    if above and len(above[-1]) == 1:
        return above[-1][0]
    return "" if label(corner).role in ("year", "month", "quarter", "date") else corner


def _has_years(block: Block) -> bool:
    """Return whether a block has years. Columns 1 to 12 are months only beside plain years, each given once."""
    years = [year_in(line.text[block.year_place], block.short_years) for line in block.lines]
    found = [year for year in years if year]
    if block.parts.named:
        return bool(found or (block.lines and year_in(block.title)))
    return 2 * len(found) > len(years) and len({year.number for year in found}) == len(found)
