"""This module tells whether returns are fractions or percent. The bulk of a column decides, and strays are named."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxlevy.data.reader.cells.numbers import as_text, matches, rough_numbers, tick_of
from jaxlevy.data.reader.options import VALUES, Log, ReadError, counted, listing, option
from jaxlevy.data.reader.series.rows import Rows

# Bounds on the root mean square of a year's returns. Between them, the unit is in doubt.
FRACTIONS_BELOW = 0.8
_PERCENT_ABOVE = 2.0
#: What a series with no losses usually earns in a year, at most.
STEADY_GAIN = 0.2
#: Fractions are seldom rounded to whole percents, so two decimals above this yearly size may well be percent.
_ROUNDED_ABOVE = 0.15
#: A cell is not of the bulk if it is this many times the root mean square of the others.
_STRAY = 8.0
WANDERING = 0.8  # a series of more ``persistence`` than this is no series of risky returns
_LEAST_CELLS = 8
_LEAST_STRETCH = 4
#: Stretches in two units differ by a factor of 100, give or take the changes in volatility. This is its log10.
_LEAST_FACTOR = 1.45


class UnitChange(NamedTuple):
    message: str
    certain: bool  #: both stretches gain and lose, so that neither is a fund that has gone to cash


def doubt(name: str, why: str) -> ReadError:
    """Return the error for a column whose kind of values cannot be told."""
    return ReadError(f"Column {name!r} {why}. Say what it holds with {option('values')}: {listing(VALUES)}.")


def persistence(values: np.ndarray) -> float:
    """Return the lag-1 autocorrelation, from the variance of the changes. It is near 1 for prices and 0 for returns."""
    return float(1 - np.var(np.diff(values)) / (2 * np.var(values))) if np.ptp(values) > 0 else 1.0


def bulk(values: np.ndarray) -> np.ndarray:
    """Return the values without the few that are far larger than the others, and without a total loss at the end."""
    if len(values) < _LEAST_CELLS:
        return values
    values = values[:-1] if values[-1] == -1 else values
    others = np.sort(np.abs(values))[: -max(len(values) // 30, 1)]
    size = np.sqrt(np.mean(others**2))
    return values[np.abs(values) <= _STRAY * size] if size else values


def yearly_size(values: np.ndarray, rows_a_year: float) -> float:
    """Return the root mean square of the returns, scaled to a year."""
    return float(np.sqrt(np.mean(values**2) * rows_a_year))


def plainly_percent(values: np.ndarray, rows_a_year: float) -> bool:
    """Return whether returns must be percent. No fraction is -1 or less, but one such cell needs large others too."""
    size = yearly_size(bulk(values), rows_a_year)
    losses = np.sum(values[:-1] <= -1) + (values[-1] < -1)
    return bool(size > _PERCENT_ABOVE or bulk(values).min() <= -1 or (losses and size > FRACTIONS_BELOW))


def in_percent(
    values: np.ndarray, rows_a_year: float, marked: bool, beside_percent: bool, name: str, workbook: bool
) -> bool:
    """Decide the unit of returns that have no percent signs.

    Args:
        values: The returns, without the missing ones.
        rows_a_year: How many rows a year has.
        marked: Whether the header says percent.
        beside_percent: Whether most of the table's other series are plainly in percent.
        name: The column's name, for an error.
        workbook: Whether the table is a workbook, which shows 1.5% but stores 0.015.
    """
    if plainly_percent(values, rows_a_year):
        return True
    values = bulk(values)
    size = yearly_size(values, rows_a_year)
    rounded = len(values) >= _LEAST_CELLS and tick_of(values) >= 0.01 and size > _ROUNDED_ABOVE
    if (marked and (size > 0.5 or rounded)) or (beside_percent and size > FRACTIONS_BELOW):
        return True
    too_good = len(values) > 3 and values.mean() > max(values.std(), STEADY_GAIN / rows_a_year)
    if size < FRACTIONS_BELOW and (workbook or not marked) and not (too_good or beside_percent or rounded):
        return False
    raise doubt(
        name, f"holds returns of about {np.median(np.abs(values)):.2g}, which may be fractions or percent"
    )


def unit_change(rows: Rows, rows_a_year: float, name: str) -> UnitChange | None:
    """Return a stretch of returns that are about 100 times larger or smaller than the rest."""
    rows = rows[np.isfinite(rows.value) & (rows.value != 0)]
    if len(rows) < 3 * _LEAST_STRETCH:
        return None
    sizes = np.log10(np.abs(rows.value))
    smooth = (
        pd.Series(sizes).rolling(2 * _LEAST_STRETCH - 1, center=True, min_periods=_LEAST_STRETCH).median()
    )
    scores = np.clip(sizes - (smooth.min() + smooth.max()) / 2, -1, 1)
    stretches = [_best_stretch(sign * scores) for sign in (1, -1)]
    inside = max(stretches, key=lambda each: _contrast(sizes, each))
    if min(inside.sum(), (~inside).sum()) < _LEAST_STRETCH:
        return None
    small, large = sorted(
        (rows.value[inside], rows.value[~inside]), key=lambda x: float(np.median(np.abs(x)))
    )
    factor = np.abs(large).mean() / np.abs(small).mean()
    apart = min(np.log10(factor), abs(np.median(sizes[inside]) - np.median(sizes[~inside])) + 0.2)
    as_units = yearly_size(small, rows_a_year) < FRACTIONS_BELOW < yearly_size(large, rows_a_year)
    if (
        apart < _LEAST_FACTOR
        or not as_units
        or persistence(large) > WANDERING
        or persistence(rows.value) > WANDERING
    ):
        return None
    first = int(np.argmax(inside != inside[0]))
    count = int(np.argmax(np.append(inside[first:] == inside[0], True)))
    way = (
        "smaller" if np.abs(rows.value[first : first + count]).mean() < np.abs(large).mean() / 5 else "larger"
    )
    message = (
        f"{rows.cite(first)}: from about here, {counted(count, 'return')} in {name!r} are {factor:.0f} times {way} "
        "than the others, as if the unit changed between percent and fractions. Write them all in one unit, or keep "
        f"to one side with {option('since')} or {option('until')}."
    )
    return UnitChange(message, bool(small.min() < 0 < small.max() and large.min() < 0 < large.max()))


def _best_stretch(scores: np.ndarray) -> np.ndarray:
    """Return a mask of the consecutive rows with the largest sum."""
    sums = np.append(0, scores.cumsum())
    stop = int(np.argmax(sums - np.minimum.accumulate(sums)))
    places = np.arange(len(scores))
    return (places >= np.argmin(sums[: stop + 1])) & (places < stop)


def _contrast(sizes: np.ndarray, inside: np.ndarray) -> float:
    """Return the root of the share of the sum of squares that this split explains, up to a factor."""
    if inside.all() or not inside.any():
        return 0.0
    return float(abs(sizes[inside].mean() - sizes[~inside].mean()) * np.sqrt(inside.sum() * (~inside).sum()))


def check_signs(cells: pd.Series, name: str) -> None:
    """Refuse fractions among cells with a percent sign, as a spreadsheet leaves them where its format stops."""
    values = np.abs(rough_numbers(cells))
    signed = matches(as_text(cells), "%") & (values > 0)
    bare = ~signed & (values > 0)
    if signed.any() and bare.any() and values[bare].mean() < values[signed].mean() / 20:
        first = int(bare.argmax())
        raise ReadError(
            f"Row {cells.index[first]}: {str(cells.iloc[first])!r} in column {name!r} has no percent sign, and looks "
            f"like a fraction ({counted(bare.sum(), 'such cell')}). Write every return in one unit. If they are all "
            f"in percent, pass {option('values', 'percent-returns')}."
        )


def warn_of_strays(rows: Rows, name: str, percent: bool, log: Log) -> None:
    """Name a return that would be a usual one if it were 100 times smaller."""
    rows = rows[np.isfinite(rows.value)]
    if len(rows) < _LEAST_CELLS:
        return
    usual = np.sqrt(np.mean(bulk(rows.value) ** 2))
    far = np.flatnonzero(np.abs(rows.value) > max(20 * usual, 30 if percent else 0.3))
    if far.size and usual:
        log.warnings.append(
            f"{rows.cite(far[0])}: {name!r} is {rows.value[far[0]]:g}, which is "
            f"{abs(rows.value[far[0]]) / usual:.0f} times its usual return ({counted(far.size, 'such row')}). It was "
            "read as it stands. Check that it is in the unit of the others."
        )
