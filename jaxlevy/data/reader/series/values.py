"""Tell prices from returns, and turn either into log prices."""

import dataclasses

import numpy as np

from jaxlevy.data.reader.cells.numbers import rough_numbers
from jaxlevy.data.reader.cells.words import PRICES, words
from jaxlevy.data.reader.options import VALUES, Log, ReadError, listing, option
from jaxlevy.data.reader.series.rows import Rows
from jaxlevy.data.reader.tables.columns import numeric_columns
from jaxlevy.data.reader.tables.table import SourceTable

_MISSING_RETURNS = (-99.99, -999.0)
_CRSP_MISSING_RETURNS = (-44.0, -55.0, -66.0, -77.0, -88.0, -99.0)
_PERCENT_WORDS = {"pct", "percent", "percentage", "prozent"}
_LOG_WORDS = {"log", "ln", "logreturn", "logret", "logarithmic"}
_RATE_WORDS = {"rf", "riskfree", "cash", "bill", "bills", "tbill", "tbills", "yield", "interest", "libor"}
# Bounds on the root mean square of a year's returns. Between them, the unit is in doubt.
_FRACTIONS_BELOW = 0.8
_PERCENT_ABOVE = 2.0
# What a series with no losses can earn in a year: usually, and at most.
_STEADY_GAIN = 0.2
_MOST_STEADY_GAIN = 0.4
_MOST_NEIGHBOURS = 30


def kind_of_values(rows: Rows, table: SourceTable, place: int, rows_a_year: float, log: Log) -> str:
    """One of ``VALUES``, from the header, the percent signs, the numbers and the table's other series."""
    name = table.name(place)
    label = table.label(place)
    values = _plain(rows.value)
    said = set(words(table.headers[place]))
    logs = "log-" if said & _LOG_WORDS else ""
    signed = any("%" in cell for cell in table.sample(place))
    marked = "%" in name or bool(said & _PERCENT_WORDS)
    called_so = marked or label.role == "return"
    if not values.size or (label.role in PRICES and not label.subject and not signed and not marked):
        return logs + "prices"
    others = _other_returns(table, place)
    if not (signed or _look_like_returns(values, name, called_so)):
        priced = logs or (label.role in PRICES and label.role != "value" and not marked)
        if not priced and 0 < np.median(values) * rows_a_year < 100 * _MOST_STEADY_GAIN:
            hinted = called_so or bool(others) or bool(said & _RATE_WORDS)
            _check_small_prices(values[values > 0], name, hinted, rows_a_year, log)
        return logs + "prices"
    if (
        len(values) > 20
        and np.ptp(values) > 0
        and _persistence(values) > 0.9
        and (signed or values.min() <= 0)
    ):
        raise _doubt(
            name, "drifts like a cumulative return or an interest rate, not like each period's return"
        )
    beside_percent = 2 * sum(_plainly_percent(other, rows_a_year) for other in others) > len(others)
    percent = signed or _in_percent(values, rows_a_year, marked, beside_percent, name, table.workbook)
    kind = f"{'percent-' * percent}{logs}returns"
    wild = not percent and (_yearly_size(values, rows_a_year) > _FRACTIONS_BELOW / 2 or values.min() >= 0)
    if not signed and (percent != marked or label.role != "return" or wild):
        log.warnings.append(
            f"Read {name!r} as {described(kind)}, going by its numbers. If not, pass {option('values')}."
        )
    return kind


def missing_returns(values: np.ndarray) -> np.ndarray:
    """Academic files write -99.99 or -999 for a missing return. CRSP writes -66 or the like among fractions."""
    codes = np.isin(values, _MISSING_RETURNS)
    crsp = np.isin(values, _CRSP_MISSING_RETURNS)
    return codes if (values[~codes & ~crsp] < -1).any() else codes | crsp


def _plain(values: np.ndarray) -> np.ndarray:
    return values[np.isfinite(values) & ~missing_returns(values)]


def _other_returns(table: SourceTable, place: int) -> list[np.ndarray]:
    """The table's other series that plainly hold returns, and do not state their own unit."""
    others = [p for p in numeric_columns(table) if p != place]
    others = [p for p in others if table.label(p).role not in ("change", "other")]
    others = [p for p in others if "%" not in table.headers[p] + "".join(table.sample(p))]
    series = [_plain(rough_numbers(table.cells[p].head(1000))) for p in others[:_MOST_NEIGHBOURS]]
    return [values for values in series if values.size and np.mean(values < 0) > 0.1]


def _check_small_prices(values: np.ndarray, name: str, hinted: bool, rows_a_year: float, log: Log) -> None:
    """Positive numbers that are small enough to be the returns of cash: refuse them, or read them and say so."""
    moves = np.abs(np.diff(np.log(values)))
    varied = len(moves) > 5 and np.ptp(values) > 0
    memory = _persistence(values) if varied else 0.0
    if rows_a_year > 20:  # exchange rates and coins can be as small, but they move every day
        wanders = not varied or (memory > 0.25 and np.median(moves) > 0)
    else:
        wanders = memory > 0.8 and np.median(values) > 0.1 and moves.mean() * rows_a_year**0.5 < 0.25
    grows_from_one = values[0] in (1, 10) and (len(moves) == 0 or np.median(moves) < 0.1)
    if (hinted or not wanders) and not grows_from_one:
        raise _doubt(name, "is never negative, as prices are, but small enough to be returns, as of cash")
    log.warnings.append(
        f"Read {name!r} as prices, since it is never negative. If not, pass {option('values')}."
    )


def described(kind: str) -> str:
    plain = kind.removeprefix("percent-").replace("-", " ")
    unit = " in percent" if kind.startswith("percent") else " as fractions" if "returns" in kind else ""
    return ("simple " if plain == "returns" else "") + plain + unit


def _doubt(name: str, why: str) -> ReadError:
    return ReadError(f"Column {name!r} {why}. Say what it holds with {option('values')}: {listing(VALUES)}.")


def _persistence(values: np.ndarray) -> float:
    return float(1 - np.var(np.diff(values)) / (2 * np.var(values)))


def _look_like_returns(values: np.ndarray, name: str, called_so: bool) -> bool:
    """Returns change sign, or at least jump about. Prices do neither, apart from a bad cell."""
    positive = values[values > 0]
    moves = np.abs(np.diff(np.log(positive)))
    jumpy = len(moves) > 0 and np.median(moves) > 0.25
    if len(positive) < len(values) and (not len(positive) or jumpy or np.median(positive) < 0.1):
        return True
    if np.mean(values < 0) > 0.15 or (called_so and (jumpy or np.median(np.abs(values)) < 0.5)):
        return True
    if jumpy and len(moves) > 5 and np.median(positive) < 10 and _persistence(values) < 0.5:
        raise _doubt(name, "is never negative, as prices are, but jumps about as returns do")
    if (
        len(moves) > 20
        and abs(values.mean() - 1) < 0.05
        and np.ptp(values) > 0
        and _persistence(values) < 0.25
    ):
        raise _doubt(name, "stays around 1, as gross returns do (subtract 1 from those)")
    return False


def _yearly_size(values: np.ndarray, rows_a_year: float) -> float:
    return float(np.sqrt(np.mean(values**2) * rows_a_year))


def _plainly_percent(values: np.ndarray, rows_a_year: float) -> bool:
    return bool(values.min() <= -1 or _yearly_size(values, rows_a_year) > _PERCENT_ABOVE)


def _in_percent(
    values: np.ndarray, rows_a_year: float, marked: bool, beside_percent: bool, name: str, workbook: bool
) -> bool:
    size = _yearly_size(values, rows_a_year)
    if _plainly_percent(values, rows_a_year) or (marked and size > 0.5):
        return True
    if beside_percent and size > _FRACTIONS_BELOW:
        return True
    too_good = len(values) > 3 and values.mean() > max(values.std(), _STEADY_GAIN / rows_a_year)
    # A workbook shows 1.5% but stores 0.015.
    if size < _FRACTIONS_BELOW and (workbook or not marked) and not too_good and not beside_percent:
        return False
    raise _doubt(
        name, f"holds returns of about {np.median(np.abs(values)):.2g}, which may be fractions or percent"
    )


def log_prices(rows: Rows, kind: str) -> Rows:
    """For returns the log price starts at 0, and a row's best return counts from the close before it."""
    value, extreme = (x / 100 if kind.startswith("percent") else x for x in (rows.value, rows.extreme))
    opens = rows.open * np.nan if "returns" in kind else rows.open
    if kind == "prices":
        opens = np.log(np.where(opens > 0, opens, np.nan))
    if "log" not in kind:
        logarithm = np.log if kind == "prices" else np.log1p
        value = logarithm(value)
        extreme = logarithm(extreme)
    if "returns" in kind:
        level = np.nancumsum(value)
        extreme = level - value + extreme
        value = level + 0 * value
    return dataclasses.replace(rows, value=value, extreme=extreme, open=opens)
