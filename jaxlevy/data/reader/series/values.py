"""This module tells prices from returns, and turns either into log prices."""

import dataclasses
import re

import numpy as np

from jaxlevy.data.reader.cells.numbers import rough_numbers
from jaxlevy.data.reader.cells.words import PRICES, words
from jaxlevy.data.reader.options import Log, ReadError, option
from jaxlevy.data.reader.series import units
from jaxlevy.data.reader.series.rows import Rows
from jaxlevy.data.reader.series.units import STEADY_GAIN, doubt, persistence
from jaxlevy.data.reader.tables.columns import numeric_columns
from jaxlevy.data.reader.tables.table import SourceTable

_MISSING_RETURNS = (-99.99, -999.0)
_CRSP_MISSING_RETURNS = (-44.0, -55.0, -66.0, -77.0, -88.0, -99.0)
_PERCENT_WORDS = {"pct", "percent", "percentage", "prozent"}
_LOG_WORDS = {"log", "ln", "logreturn", "logret", "logarithmic"}
_RATE_WORDS = {"rf", "riskfree", "cash", "bill", "bills", "tbill", "tbills", "yield", "interest", "libor"}
#: Words for a rate of interest, and FRED's and Yahoo's names for the usual ones.
_RATE = re.compile(
    r"(?<!high )\byields?\b|(?<!exchange )(?<!fx )(?<!floating )\brates?\b(?! of return)|利回り|金利|利率|"
    r"\b(interest|ytm|ytw|spread|libor|sofr|sonia|euribor|eonia|estr|fedfunds|\w*zins\w*|taux(?! de change)|tasa|"
    r"tasso|rente|ranta|umlaufrendite|d?gs\d+(mo)?|d?tb\d+(ms)?|tnx|irx|fvx|tyx)\b"
)
_CUMULATIVE = re.compile(r"\b(cum|[ack]{1,3}umul\w*|ytd|since)\b|累计|累計")
#: In percent, few rates of interest have been higher.
_HIGHEST_RATE = 25.0
_LOWEST_RATE = -0.02  # as a fraction
#: Over this root mean square a year, fractions could as well be a quiet series in percent.
_LARGE_FRACTIONS = 0.3
_MOST_STEADY_GAIN = 0.4  # what a series with no losses can earn in a year
JUMPY = 0.25  # the median change in the log of a return's size is above this, and that of a price far below
_MOST_NEIGHBOURS = 30


def _kind_of_values(rows: Rows, table: SourceTable, place: int, rows_a_year: float, log: Log) -> str:
    """Return one of ``VALUES``, from the header, the percent signs, the numbers and the table's other series."""
    name = table.name(place)
    label = table.label(place)
    values = _plain(rows.value)
    said = set(words(table.headers[place]))
    logs = "log-" if said & _LOG_WORDS else ""
    signed = any("%" in cell for cell in table.sample(place))
    marked = "%" in name or bool(said & _PERCENT_WORDS)
    called_so = marked or label.role == "return"
    if not values.size:
        return logs + "prices"
    if label.role in PRICES and not label.subject and not signed and not marked:
        if not logs and not table.with_role("high", "low"):
            _check_named_prices(values[values > 0], name, rows_a_year, log)
        if not logs:
            _warn_of_rates(values, name, False, log)  # its ticker or its brackets may tell
        return logs + "prices"
    others = _other_returns(table, place)
    if not (signed or _look_like_returns(values, name, called_so)):
        priced = logs or (label.role in PRICES and label.role != "value" and not marked)
        if not priced and 0 < np.median(values) * rows_a_year < 100 * _MOST_STEADY_GAIN:
            hinted = called_so or bool(others) or bool(said & _RATE_WORDS)
            _check_small_prices(values[values > 0], name, hinted, rows_a_year, log)
        if not priced:
            _warn_of_rates(values, name, called_so, log)
        return logs + "prices"
    if (
        len(values) > 20
        and np.ptp(values) > 0
        and persistence(values) > 0.9
        and (signed or values.min() <= 0)
    ):
        _check_cash(values / (100 if signed or marked else 1), name, label.role == "return", rows_a_year, log)
    if signed:
        _warn_of_steady_gains(values, name, rows_a_year, log)
        units.check_signs(table.cells[place].loc[np.unique(rows.number)], name)
    beside_percent = 2 * sum(units.plainly_percent(other, rows_a_year) for other in others) > len(others)
    percent = signed or units.in_percent(values, rows_a_year, marked, beside_percent, name, table.workbook)
    kind = f"{'percent-' * percent}{logs}returns"
    size = units.yearly_size(units.bulk(values), rows_a_year)
    if not percent and size > _LARGE_FRACTIONS:
        log.warnings.append(
            f"Read {name!r} as {described(kind)}, which makes them very large: {size:.0%} a year in root mean "
            f"square. If they are a quiet series in percent, pass {option('values', 'percent-' + kind)}."
        )
    elif not signed and (percent != marked or label.role != "return" or (not percent and values.min() >= 0)):
        log.warnings.append(
            f"Read {name!r} as {described(kind)}, going by its numbers. If not, pass {option('values')}."
        )
    return kind


def checked_kind(
    rows: Rows, span: slice, table: SourceTable, place: int, given: str | None, rows_a_year: float, log: Log
) -> str:
    """Return which of ``VALUES`` the user gave or the column shows. Look for a change of unit within ``span`` too."""
    name = table.name(place)
    rows = dataclasses.replace(rows, value=np.where(missing_returns(rows.value), np.nan, rows.value))
    priced = (
        "prices" in given if given else table.label(place).role in PRICES and not table.label(place).subject
    )
    change = None if priced else units.unit_change(rows, rows_a_year, name)
    if change is not None and np.isfinite(rows.value[span]).any():
        rows = rows[span]  # the rows outside it must not decide the unit
        change = units.unit_change(rows, rows_a_year, name)
    if change is not None and change.certain and not given:
        raise ReadError(
            f"{change.message} If the unit is the same throughout, name it with {option('values')}."
        )
    kind = given or _kind_of_values(rows, table, place, rows_a_year, log)
    if change is not None and "returns" in kind:
        log.warnings.append(change.message)
    return kind


def _check_named_prices(values: np.ndarray, name: str, rows_a_year: float, log: Log) -> None:
    """Refuse returns under a header of prices, which pandas lets them keep. With no losses, only their jumps tell."""
    if len(values) < 7 or np.ptp(values) == 0:
        return
    jumps = float(np.median(np.abs(np.diff(np.log(values)))))
    gain = np.median(values) * rows_a_year
    small = gain < 100 * _MOST_STEADY_GAIN
    if small and (jumps > JUMPY or (jumps > 0.05 and len(values) > 11)) and persistence(values) < 0.6:
        raise doubt(name, "is headed as prices, but jumps about as the returns of a fund with few losses do")
    if len(values) > 20 and abs(values.mean() - 1) < 0.05 and jumps > 0.002 and persistence(values) < 0.25:
        raise doubt(
            name, "is headed as prices, but stays around 1, as gross returns do (subtract 1 from those)"
        )
    if rows_a_year < 20 and (gain < _MOST_STEADY_GAIN or (small and jumps > JUMPY)):
        log.warnings.append(
            f"Read {name!r} as prices, as its header says, though it could be returns. If so, pass {option('values')}."
        )


def _warn_of_rates(values: np.ndarray, name: str, called_returns: bool, log: Log) -> None:
    """Warn of a yield or a cumulative return. Either wanders as a price does, so only its header tells."""
    said = " ".join(words(name))
    from_a_base = values[0] in (1, 10) or "index" in said
    if _CUMULATIVE.search(said) and called_returns and values[0] < _HIGHEST_RATE and not from_a_base:
        what = "a cumulative return. If so, add 100 to it in percent, or 1 to it as a fraction"
    elif np.median(values) < _HIGHEST_RATE and (_RATE.search(said) or (called_returns and not from_a_base)):
        what = "a yield or a rate of interest, whose changes are no returns. If so, give an index of total returns"
    else:
        return
    log.warnings.append(
        f"Read {name!r} as prices, but it runs from {values.min():g} to {values.max():g} and its header "
        f"suggests {what}."
    )


def _warn_of_steady_gains(percent: np.ndarray, name: str, rows_a_year: float, log: Log) -> None:
    """Warn that percentages with no losses may be a yearly rate, if they are very large or their header says so."""
    gain = percent.mean() * rows_a_year / 100
    if (
        len(percent) > 5
        and percent.min() > 0
        and (gain > _MOST_STEADY_GAIN or _RATE.search(" ".join(words(name))))
    ):
        log.warnings.append(
            f"Read {name!r} as each period's return: it never loses, and earns {gain:.1%} a year. If it is a yearly "
            "yield or a rate of interest, give an index of total returns instead."
        )


def _check_cash(fractions: np.ndarray, name: str, called_returns: bool, rows_a_year: float, log: Log) -> None:
    """Refuse returns that drift, unless they are small enough to be those of cash and the header allows it."""
    said = " ".join(words(name))
    yearly = fractions * rows_a_year
    if (
        yearly.max() > STEADY_GAIN
        or yearly.min() < _LOWEST_RATE
        or _RATE.search(said)
        or _CUMULATIVE.search(said)
    ):
        raise doubt(
            name, "drifts like a cumulative return or an interest rate, not like each period's return"
        )
    if not called_returns:
        log.warnings.append(
            f"Read {name!r} as each period's return on cash, at up to {yearly.max():.1%} a year. If it is a yearly "
            "rate or a cumulative return, turn it into each period's return first."
        )


def missing_returns(values: np.ndarray) -> np.ndarray:
    """Return which values are codes for no return: -99.99 or -999, or CRSP's -66 and the like among fractions."""
    codes = np.isin(values, _MISSING_RETURNS)
    crsp = np.isin(values, _CRSP_MISSING_RETURNS)
    return codes if (values[~codes & ~crsp] < -1).any() else codes | crsp


def _plain(values: np.ndarray) -> np.ndarray:
    return values[np.isfinite(values) & ~missing_returns(values)]


def _other_returns(table: SourceTable, place: int) -> list[np.ndarray]:
    """Return the table's other series that plainly hold returns, and do not state their own unit."""
    others = [p for p in numeric_columns(table) if p != place]
    others = [p for p in others if table.label(p).role not in ("change", "other")]
    others = [p for p in others if "%" not in table.headers[p] + "".join(table.sample(p))]
    series = [_plain(rough_numbers(table.cells[p].head(1000))) for p in others[:_MOST_NEIGHBOURS]]
    return [values for values in series if values.size and np.mean(values < 0) > 0.1]


def _check_small_prices(values: np.ndarray, name: str, hinted: bool, rows_a_year: float, log: Log) -> None:
    """Refuse positive numbers that are small enough to be the returns of cash, or read them as prices and say so."""
    moves = np.abs(np.diff(np.log(values)))
    varied = len(moves) > 5 and np.ptp(values) > 0
    memory = persistence(values) if varied else 0.0
    if rows_a_year > 20:  # exchange rates and coins can be as small, but they move every day
        wanders = not varied or (memory > 0.25 and np.median(moves) > 0)
    else:
        wanders = (
            memory > units.WANDERING and np.median(values) > 0.1 and moves.mean() * rows_a_year**0.5 < 0.25
        )
    grows_from_one = values[0] in (1, 10) and (len(moves) == 0 or np.median(moves) < 0.1)
    if (hinted or not wanders) and not grows_from_one:
        raise doubt(name, "is never negative, as prices are, but small enough to be returns, as of cash")
    log.warnings.append(
        f"Read {name!r} as prices, since it is never negative. If not, pass {option('values')}."
    )


def described(kind: str) -> str:
    """Put one of ``VALUES`` into words, such as "simple returns in percent"."""
    plain = kind.removeprefix("percent-").replace("-", " ")
    unit = " in percent" if kind.startswith("percent") else " as fractions" if "returns" in kind else ""
    return ("simple " if plain == "returns" else "") + plain + unit


def _look_like_returns(values: np.ndarray, name: str, called_so: bool) -> bool:
    """Return whether the values change sign or jump about, as returns do. Prices do neither, apart from a bad cell."""
    positive = values[values > 0]
    moves = np.abs(np.diff(np.log(positive)))
    jumpy = len(moves) > 0 and np.median(moves) > JUMPY
    if len(positive) < len(values) and (not len(positive) or jumpy or np.median(positive) < 0.1):
        return True
    if np.mean(values < 0) > 0.15 or (called_so and (jumpy or np.median(np.abs(values)) < 0.5)):
        return True
    if jumpy and len(moves) > 5 and np.median(positive) < 10 and persistence(values) < 0.5:
        raise doubt(name, "is never negative, as prices are, but jumps about as returns do")
    if (
        len(moves) > 20
        and abs(values.mean() - 1) < 0.05
        and np.ptp(values) > 0
        and persistence(values) < 0.25
    ):
        raise doubt(name, "stays around 1, as gross returns do (subtract 1 from those)")
    return False


def log_prices(rows: Rows, kind: str) -> Rows:
    """Convert the rows to log prices. Returns start from 0, and a row's best return counts from the close before it."""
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
