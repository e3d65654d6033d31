"""This module defines the rows of one series, as arrays."""

import dataclasses

import numpy as np


@dataclasses.dataclass(frozen=True)
class Rows:
    """Each array has one entry for each row. ``time`` is NaT throughout for a table without dates."""

    number: np.ndarray
    time: np.ndarray
    value: np.ndarray
    extreme: np.ndarray
    unadjusted: np.ndarray
    open: np.ndarray
    splits: np.ndarray  #: the sum of the log ratios of the splits that are flagged up to this row

    def __getitem__(self, keep: slice | np.ndarray) -> "Rows":
        return Rows(*(values[keep] for values in vars(self).values()))

    def __len__(self) -> int:
        return len(self.number)

    @property
    def days(self) -> np.ndarray:
        return self.time.astype("M8[D]")

    @property
    def given(self) -> np.ndarray:
        return ~(np.isnan(self.value) & np.isnan(self.extreme))

    def cite(self, index: int | np.integer) -> str:
        day = self.time[index].astype("M8[D]")
        return f"Row {self.number[index]}" + ("" if np.isnat(day) else f" ({day})")
