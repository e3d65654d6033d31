"""A table with named columns, whatever it came from."""

import dataclasses
from typing import Any

import numpy as np
import pandas as pd

from jaxlevy.data.reader.numbers import as_text, is_missing, is_number
from jaxlevy.data.reader.words import Label, label


@dataclasses.dataclass
class Table:
    """Columns of ``cells`` are numbered from 0, and its index holds the row numbers that the user sees."""

    cells: pd.DataFrame
    headers: list[str]
    tickers: list[str]  #: from a second header row; "" where there is none
    separator: str | None = None
    workbook: bool = False

    def __post_init__(self) -> None:
        self.cells = self.cells.set_axis(range(len(self.headers)), axis=1)

    @property
    def places(self) -> range:
        return range(len(self.headers))

    def name(self, place: int) -> str:
        return f"{self.tickers[place]} {self.headers[place]}".strip() or str(place + 1)

    def label(self, place: int) -> Label:
        return label(self.headers[place])

    def with_role(self, *roles: str) -> list[int]:
        return [place for place in self.places if self.label(place).role in roles]

    def text(self, place: int) -> np.ndarray:
        return as_text(self.cells[place]).to_numpy(zero_copy_only=False)

    def sample(self, place: int) -> list[str]:
        """Some cells from all over a column, without the missing ones."""
        column = self.cells[place]
        for step in (max(len(column) // 50, 1), max(len(column) // 5000, 1)):
            if found := [cell for cell in map(cell_text, column.iloc[::step]) if not is_missing(cell)]:
                break
        return found

    def is_numeric(self, place: int) -> bool:
        sample = self.sample(place)
        return sum(map(is_number, sample)) > 0.4 * len(sample)

    def where(self, keep: Any) -> "Table":
        return dataclasses.replace(self, cells=self.cells[keep])


def cell_text(cell: Any) -> str:
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    return "" if pd.isna(cell) is True else str(cell).strip()
