"""This module defines a table with named columns, whatever it came from."""

import dataclasses
from collections.abc import Sequence

import numpy as np
import pandas as pd

from jaxlevy.data.reader.cells.numbers import is_missing, is_number
from jaxlevy.data.reader.cells.spellings import is_date
from jaxlevy.data.reader.cells.words import Label, label, tidy
from jaxlevy.data.reader.options import Log

Row = list[str]


@dataclasses.dataclass
class SourceTable:
    """A table's ``cells`` have columns numbered from 0 (places), and the user's row numbers as their index."""

    cells: pd.DataFrame
    headers: list[str]
    tickers: list[str]  #: from a second header row; "" where there is none
    separator: str | None = None
    workbook: bool = False
    grid: bool = False  #: whether the rows were unfolded from a grid of years and months
    notes: Log = dataclasses.field(default_factory=Log)  #: what was passed over or assumed to find the table
    numbers: tuple[int, ...] = ()  #: of the columns in the file, from 1, if some have been left out

    def __post_init__(self) -> None:
        self.cells = self.cells.set_axis(range(len(self.headers)), axis=1)
        self.headers = list(map(tidy, self.headers))
        self.tickers = list(map(tidy, self.tickers))
        self._samples: dict[int, list[str]] = {}

    @property
    def places(self) -> range:
        return range(len(self.headers))

    def name(self, place: int) -> str:
        return f"{self.tickers[place]} {self.headers[place]}".strip() or str(place + 1)

    def label(self, place: int) -> Label:
        return label(self.headers[place])

    def with_role(self, *roles: str) -> list[int]:
        return [place for place in self.places if self.label(place).role in roles]

    def sample(self, place: int) -> list[str]:
        """Return some cells from all over a column, without the missing ones."""
        if place not in self._samples:
            self._samples[place] = _sample(self.cells[place], 50) or _sample(self.cells[place], 5000)
        return self._samples[place]

    def is_numeric(self, place: int) -> bool:
        sample = self.sample(place)
        return sum(map(is_number, sample)) > 0.4 * len(sample)

    def where(self, keep: np.ndarray | pd.Series) -> "SourceTable":
        return dataclasses.replace(self, cells=self.cells[keep])


def _sample(column: pd.Series, size: int) -> list[str]:
    cells = column.iloc[:: max(len(column) // size, 1)].to_numpy(object)
    return [cell for cell in map(cell_text, cells) if not is_missing(cell)]


def text_rows(cells: pd.DataFrame) -> list[Row]:
    return [list(map(cell_text, row)) for row in cells.to_numpy(object)]


def is_header(row: Row) -> bool:
    """Return whether a row has several words and no figures. A note can look so too."""
    given = [cell for cell in row if not is_missing(cell)]
    return len(given) > 1 and not any(is_number(cell) or is_date(cell) for cell in given)


def padded(rows: Sequence[Sequence[object]]) -> list[list[object]]:
    width = max(map(len, rows), default=0)
    return [[*row, *[""] * (width - len(row))] for row in rows]


def cell_text(cell: object) -> str:
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    return "" if pd.isna(cell) is True else str(cell).strip()
