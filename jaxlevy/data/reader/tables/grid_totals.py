"""This module checks a grid's monthly returns against its yearly totals."""

import numpy as np
import pandas as pd

from jaxlevy.data.reader.cells.numbers import rough_numbers, tick_of
from jaxlevy.data.reader.cells.words import is_total
from jaxlevy.data.reader.options import Log, listing
from jaxlevy.data.reader.tables.grid_blocks import Block, Line

#: Beyond rounding, a total may be off by this share of a usual month, as when fees are charged by the year.
_SLACK = 0.15


def check_totals(block: Block, lines: list[Line], years: list[int], notes: Log) -> None:
    """Warn of each year whose returns do not make its total, whether compounded or added up."""
    places = list(block.parts.places.values())
    months = _numbers([line.cells[place] for line in lines for place in places]).reshape(len(lines), -1)
    signed = any("%" in line.text[place] for line in lines for place in places)
    if np.isnan(months).all() or not (signed or np.nanmin(months) < 0 or np.nanmedian(months) < 3):
        return  # prices have no totals
    made = np.stack([np.nansum(months, axis=1), *(_compounded(months, unit) for unit in (100, 1))])
    usual = np.sqrt(np.nanmean(months**2))
    found = []
    for place in set(range(len(block.header))) - {block.year_place, *places}:
        totals = _numbers([line.cells[place] for line in lines])
        known = np.isfinite(totals) & (totals != years)
        totals[~known] = np.nan
        wrong = np.abs(made - totals) > 3 * tick_of(months) + tick_of(totals) / 2 + _SLACK * usual
        way = int(wrong[::-1].sum(axis=1).argmin())
        wrong, sums = wrong[::-1][way], made[::-1][way]
        if known.any() and (is_total(block.header[place]) or wrong.sum() < known.sum() / 2):
            found.append((wrong.sum() / known.sum(), place, np.flatnonzero(wrong), totals, sums))
    if not found:
        return
    _, place, off, totals, sums = min(found, key=lambda each: each[:2])
    if off.size:
        more = f" Nor do those of {listing((years[i] for i in off[1:]), 5)}." if off.size > 1 else ""
        notes.warnings.append(
            f"Row {lines[off[0]].rows[place]}: the returns of {years[off[0]]} make {sums[off[0]]:.4g}, not the "
            f"{totals[off[0]]:g} under {block.header[place]!r}.{more} A return may be mistyped or missing."
        )


def _numbers(cells: list[object]) -> np.ndarray:
    return rough_numbers(pd.Series(cells, dtype=object))


def _compounded(returns: np.ndarray, unit: float) -> np.ndarray:
    return unit * (np.nanprod(1 + returns / unit, axis=1) - 1)
