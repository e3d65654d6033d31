"""This module says which columns were read, and which were passed over though they may matter."""

import re

import numpy as np

from jaxlevy.data.reader.cells.numbers import rough_numbers
from jaxlevy.data.reader.cells.words import words
from jaxlevy.data.reader.options import Log, counted, listing, option
from jaxlevy.data.reader.periods.calendar import DAY
from jaxlevy.data.reader.series.rows import Rows
from jaxlevy.data.reader.series.values import described
from jaxlevy.data.reader.tables.columns import Columns, fund_sizes, numeric_columns
from jaxlevy.data.reader.tables.table import SourceTable

_SAMPLE_ROWS = 500
_MOST_COLUMNS = 30
#: A move matters if it is this many times a period's median one, kept within these bounds in log price.
_UNUSUAL = 4.5
_MATERIAL = (0.01, 0.05)
_EXCESS = re.compile(
    r"\b(excess|exces|exceso|excesso|eccesso|excedentaires?|ue?berrendite|uberschussrendite|overrendement|"
    r"overavkastning|meravkastning|exret|xret|mktrf|rmrf|\w+ (minus |less |over )?(rf|risk free))\b|超過|超额|超額"
)


def values_read(table: SourceTable, columns: Columns, rows: Rows, kind: str, side: str) -> str:
    """Say which columns gave the values and the extremes."""
    text = f"{described(kind).capitalize()} from {table.name(columns.value)!r}"
    if columns.extreme is None:
        return text
    if np.isnan(rows.extreme).all():
        return f"{text}; {table.name(columns.extreme)!r} adds nothing"
    return f"{text}, {side}s from {table.name(columns.extreme)!r}"


def is_excess(table: SourceTable, place: int, log: Log) -> bool:
    """Return whether the header says that the risk-free rate has been taken off, as "Mkt-RF" does."""
    name = table.name(place)
    found = _EXCESS.search(" ".join(words(name)))
    # "US risk-free rate" is the rate itself.
    if not found or (found[3] and not found[2] and not re.search(r"(?i)\w\s*[-−–_]\s*r_?f\b", name)):
        return False
    log.warnings.append(
        f"Took {name!r} to be net of the risk-free rate, so risk_free is not taken off it again. If it is net of "
        "something else, rename the column."
    )
    return True


def opens_read(table: SourceTable, place: int | None, found: np.ndarray | None) -> str:
    """Say which column gave the opens, and in how many periods."""
    if place is None:
        return "none"
    if found is None:
        return f"none: {table.name(place)!r} only copies closes, or cannot be used"
    known = int(np.sum(~np.isnan(found)))
    rest = "" if known == len(found) else "; the others are missing or only copy a close"
    return f"from {table.name(place)!r}, in {known:,} of {counted(len(found), 'period')}{rest}"


def unused_columns(table: SourceTable, columns: Columns) -> list[int]:
    return [place for place in numeric_columns(table) if place not in columns]


def unused_names(table: SourceTable, unused: list[int]) -> str:
    sizes = fund_sizes(table)
    names = (repr(table.name(place)) + " (the size of the whole fund)" * (place in sizes) for place in unused)
    return listing(names, 8, quote=False)


def warn_of_extremes(table: SourceTable, columns: Columns, side: str, log: Log) -> None:
    """Point out columns that keep just beyond the close, as highs or lows do, under an unknown header."""
    cells = table.cells.tail(_SAMPLE_ROWS)
    closes = rough_numbers(cells[columns.value])
    sign = 1 if side == "high" else -1
    unknown = [place for place in unused_columns(table, columns) if table.label(place).role in (None, side)]
    found = [
        table.name(place)
        for place in unknown[:_MOST_COLUMNS]
        if _keeps_just_above(sign * rough_numbers(cells[place]), sign * closes)
    ]
    if found:
        log.warnings.append(
            f"Did not read {listing(found, 5)}, which may hold the {side}s. If so, name the column with "
            f"{option('extreme_column')}."
        )


def _keeps_just_above(values: np.ndarray, closes: np.ndarray) -> bool:
    known = np.isfinite(values) & np.isfinite(closes)
    excess = values[known] - closes[known]
    if len(excess) < 3 or np.mean(excess >= 0) < 0.9 or np.mean(excess > 0) < 0.3:
        return False
    moves = np.diff(closes[known])
    own_moves = np.diff(values[known])
    together = moves @ own_moves > 0.3 * np.linalg.norm(moves) * np.linalg.norm(own_moves)
    return bool(np.median(excess) < 5 * np.abs(moves).mean() and (together or len(moves) < 20))


def note_first_period(rows: Rows, ends: np.ndarray, unit: str, log: Log) -> None:
    """Say what is lost because the first period only supplies the start, and warn if that matters.

    Args:
        rows: The log closes of the first period. The last of them is the start.
        ends: The log closes of the later periods.
        unit: The name of a period.
        log: Gets the fact, and any warning.
    """
    move = rows.value[-1] - rows.value[0]
    moves = np.abs(np.diff(ends[np.isfinite(ends)]))
    size = f"{np.expm1(move):+.1%}"
    text = f"the first {unit} only supplies the start, so its move of {size} from {rows.days[0]} is left out"
    log.facts["Start"] = text
    if abs(move) > np.clip(_UNUSUAL * np.median(moves) if moves.size else 0.0, *_MATERIAL):
        log.warnings.append(
            f"T{text[1:]}. To start from that day's close, pass {option('since', str(rows.days[0] + DAY))}."
        )
