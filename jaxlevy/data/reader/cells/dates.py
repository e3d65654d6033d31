"""This module parses a column of dates. The order of day, month and year is decided from the whole column."""

import datetime as dt
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from jaxlevy.data.reader.cells.numbers import as_text, matches
from jaxlevy.data.reader.cells.spellings import FIRST_YEAR, LAST_YEAR, meanings
from jaxlevy.data.reader.options import DATE_ORDERS, ReadError, option

_NAT = np.datetime64("NaT", "us")
_ORDER_NAMES = {"ymd": "year first", "dmy": "day first", "mdy": "month first"}
_SERIAL_OF_1970 = 25569  # spreadsheets count days from the end of 1899
_LAST_SERIAL = 8e4  # in the year 2119
_MOST_SECONDS = 7e9  # from 1970, which reach from 1748 to 2191
_YEAR = r"(?:1[89]|20)\d\d"
_HOUR = re.compile(r"(.*?)[T\s,_]+(\d{1,2})")
_AFTER_HOUR = re.compile(r"(\d\d)(?::(\d\d(?:[.,]\d+)?))?\s*(?:([ap])\.?m\b\.?)?(.*)", re.IGNORECASE)
_OFFSET = re.compile(r"([-+])(\d\d?):?(\d\d)?")
_COLONLESS = (r"^(\d{8})[T ]?(\d\d)(\d\d)(\d\d)?(Z?)$", r"^(.{6,}) (\d\d)\.(\d\d)\.(\d\d)()$")


class Stamps(NamedTuple):
    """These are a column's dates, with NaT where a cell holds none."""

    local: np.ndarray  #: the wall clock, which decides the trading day
    instant: np.ndarray  #: decides the order of rows, also when clocks go back
    convention: str
    utc: bool = False


def parse_dates(cells: pd.Series, date_format: str | None, witnesses: Sequence[str] = ()) -> Stamps:
    """Parse a column of dates. ``witnesses``, dates from other columns, may show the order of day and month."""
    if isinstance(cells.dtype, pd.PeriodDtype):
        cells = cells.dt.end_time.dt.normalize() if _whole_days(cells) else cells.dt.start_time
    if pd.api.types.is_datetime64_any_dtype(cells):
        return _from_timestamps(cells, "stored as dates")
    text = pc.utf8_trim(as_text(cells), "'=\"")
    if date_format is not None and "%" in date_format:
        return _from_pattern(text, date_format)
    bare = matches(text, r"^-?\d+(\.\d*)?([eE]\+?\d+)?$")
    if bare.any() and bare.sum() >= matches(text, r"\d").sum() / 2:
        return _from_numbers(text, bare, cells.index, date_format)
    return _from_text(text, cells.index, date_format, witnesses)


def _whole_days(cells: pd.Series) -> bool:
    return bool((cells.dt.end_time - cells.dt.start_time).max() > pd.Timedelta(hours=23))


def _from_timestamps(cells: pd.Series, convention: str) -> Stamps:
    zone = cells.dt.tz
    local = cells.dt.tz_localize(None).to_numpy("M8[us]")
    instant = local if zone is None else cells.dt.tz_convert(None).to_numpy("M8[us]")
    return Stamps(local, instant, convention, str(zone) == "UTC")


def _from_pattern(text: pa.Array, pattern: str) -> Stamps:
    cells = text.to_pandas()
    instant = pd.to_datetime(cells, format=pattern, errors="coerce", utc=True)
    stamps = _from_timestamps(instant.dt.tz_localize(None), pattern)
    if "%z" not in pattern:
        return stamps._replace(utc=pattern.endswith(("Z", "UTC", "GMT")))
    local = pd.to_datetime(cells, format=pattern.replace("%z", "").strip(), errors="coerce", exact=False)
    written = local.to_numpy("M8[us]")
    return stamps._replace(local=written, utc=np.array_equal(written, stamps.instant, equal_nan=True))


def _from_numbers(text: pa.Array, bare: np.ndarray, rows: pd.Index, order: str | None) -> Stamps:
    """Read bare numbers as quarters, years, serial days, YYYYMM, YYYYMMDD or epoch times, going by their size."""
    numbers = pc.if_else(bare, text, None).cast(pa.float64()).to_numpy(zero_copy_only=False)
    size = np.nanmedian(np.abs(numbers))
    whole = pc.replace_substring_regex(text, r"\.0*$", "")
    if (quarters := _as_quarters(whole, bare)) is not None:
        return _from_text(quarters, rows, None)._replace(convention="year and quarter")
    if FIRST_YEAR <= size <= LAST_YEAR:
        separator = "-" if matches(whole, r"\.").any() else "-12"
        years = pc.replace_substring_regex(whole, r"^(\d{4})\.?", rf"\1{separator}")
        return _from_text(pc.replace_substring_regex(years, "-1$", "-10"), rows, order)
    if 1e4 <= size < _LAST_SERIAL and order is None and not matches(text, "^0").any():
        seconds = np.round((np.where(numbers < _LAST_SERIAL, numbers, np.nan) - _SERIAL_OF_1970) * 86400)
        return _from_seconds(seconds, "spreadsheet serial numbers", utc=False)
    if (
        1e4 <= size < 1e6
        and order is None
        and matches(whole, r"^(1[89]|20)\d\d(0[1-9]|1[0-2])$")[bare].mean() > 0.9
    ):
        months = pc.replace_substring_regex(whole, r"^(\d{4})(\d\d)$", r"\1-\2")
        return _from_text(months, rows, None)._replace(convention="year and month")
    if 1e4 <= size < 1e8 or matches(whole, r"^(19|20)\d\d[01]\d[0-3]\d[0-2]\d([0-5]\d){1,2}$")[bare].all():
        return _from_text(pc.replace_substring_regex(whole, r"^(\d{5}|\d{7})$", r"0\1"), rows, order)
    return _from_epoch(numbers if size >= 1e8 else numbers * np.nan, size)


def _as_quarters(text: pa.Array, bare: np.ndarray) -> pa.Array | None:
    """Rewrite quarters such as 20201, 2020.1, 202001 or 2020.25 in the form 2020Q1. Return None for other numbers."""
    years = np.unique(pc.utf8_slice_codeunits(text.filter(bare)[:1000], 0, 4).to_numpy(zero_copy_only=False))
    # Within one year, 202001 to 202004 are months.
    pattern = rf"^({_YEAR})\.?0?([1-4])$" if len(years) > 1 else rf"^({_YEAR})\.?([1-4])$"
    numbered = matches(text, pattern)
    if numbered[bare].all() and bare.sum() > len(years):
        return pc.replace_substring_regex(text, pattern, r"\1Q\2")
    if not (matches(text, rf"^{_YEAR}(\.(25|50?|75)0*)?$")[bare].all() and matches(text, r"\.[27]5").any()):
        return None
    for quarter, fraction in enumerate(("", r"\.250*", r"\.50*", r"\.750*"), 1):
        text = pc.replace_substring_regex(text, rf"^(\d{{4}}){fraction}$", rf"\1Q{quarter}")
    return text


def _from_epoch(numbers: np.ndarray, size: float) -> Stamps:
    """Read times since 1970, in seconds to nanoseconds. An exchange may change to a finer unit within a file."""
    thousands = np.floor(np.log10(np.maximum(np.abs(numbers), size) / 5e6) / 3).clip(0)
    return _from_seconds(numbers / 1000.0**thousands, "epoch numbers, in UTC", utc=True)


def _from_seconds(seconds: np.ndarray, convention: str, utc: bool) -> Stamps:
    known = np.abs(seconds) < _MOST_SECONDS
    stamps = np.where(known, np.round(np.where(known, seconds, 0) * 1e6).astype("i8").view("M8[us]"), _NAT)
    return Stamps(stamps, stamps, convention, utc)


def _from_text(text: pa.Array, rows: pd.Index, order: str | None, witnesses: Sequence[str] = ()) -> Stamps:
    """Read written dates. Each distinct day and time is parsed once, which makes a million rows cheap."""
    for pattern in _COLONLESS:
        if matches(text[:500], pattern).any():
            text = pc.replace_substring_regex(text, pattern, r"\1 \2:\3:\4\5")
    halves = pc.split_pattern(pc.binary_join_element_wise(text, "", ":"), ":", max_splits=1)
    (heads, head), (tails, tail) = (_distinct(pc.list_element(halves, i)) for i in (0, 1))
    timed = np.array([bool(rest) for rest in tails], bool)[tail]
    split = [_HOUR.fullmatch(first) for first in heads]
    names = [found[1] if found else "" for found in split] + heads
    days, day = _distinct(pa.array(names, pa.string()).take(head + len(heads) * ~timed))
    hours = np.array([int(found[2]) if found else 0 for found in split], float)[head] * timed
    seconds, half, offset, utc = np.array([_clock(rest) for rest in tails], float).reshape(-1, 4)[tail].T
    seconds = seconds + 3600 * np.where(half < 0, hours, hours % 12 + 12 * half)
    dates, convention = _ordered(days, day, rows, order, witnesses)
    local = dates[day] + _from_seconds(seconds, "", False).local.view("m8[us]")
    return Stamps(local, local - offset.astype("i8").view("m8[s]"), convention, bool(utc.any()))


def _distinct(text: pa.Array) -> tuple[list[str], np.ndarray]:
    encoded = text.dictionary_encode()
    return encoded.dictionary.to_pylist(), encoded.indices.to_numpy()


def _clock(text: str) -> tuple[float, int, int, bool]:
    """Return the seconds past the hour, a.m. (0), p.m. (1) or neither (-1), the zone's offset, and if that is UTC."""
    found = _AFTER_HOUR.fullmatch(text.rstrip(":"))
    if found is None:
        return np.nan if text else 0.0, -1, 0, False
    minutes, seconds, half, zone = found.groups()
    shift = _OFFSET.search(zone)
    offset = int(shift[1] + "1") * (3600 * int(shift[2]) + 60 * int(shift[3] or 0)) if shift else 0
    utc = offset == 0 and (shift is not None or zone.strip().upper() in ("Z", "UTC", "GMT"))
    past = 60 * int(minutes) + float((seconds or "0").replace(",", "."))
    return past, "ap".index(half.lower()) if half else -1, offset, utc


def _ordered(
    days: list[str], day: np.ndarray, rows: pd.Index, order: str | None, witnesses: Sequence[str]
) -> tuple[np.ndarray, str]:
    """Return the distinct days under the one order of day, month and year that suits them all, and its name."""
    found = [_meanings(text) for text in days]
    readings = {name: _array([each[i] for each in found]) for i, name in enumerate(DATE_ORDERS)}
    rivals = [order] if order else _plausible(readings, days, witnesses)
    first = readings[rivals[0]]
    last = readings[rivals[-1]]
    differs = first.view("i8") != last.view("i8")
    if differs.any():
        index = differs.argmax()
        raise ReadError(
            f"Row {rows[(day == index).argmax()]}: the date {days[index]!r} may be {first[index]} or "
            f"{last[index]}, and the rest of the column does not tell. Pass "
            f"{option('date_format', rivals[0])} or {option('date_format', rivals[-1])}."
        )
    named = any(
        re.search(r"[^\W\d_]{3}", text) for text, date in zip(days, first, strict=True) if date == date
    )
    return first, "with month names" if named else _ORDER_NAMES[rivals[0]]


def _meanings(text: str) -> tuple[dt.date | None, ...]:
    """Return the date under each order. One that starts with a four-digit year is the same under all."""
    found = meanings(text)
    return (found[0],) * 3 if re.match(r"\d{4}\D", text) else found


def _array(dates: list[dt.date | None]) -> np.ndarray:
    return np.array([date and date.isoformat() for date in dates], "M8[D]")


def _plausible(readings: dict[str, np.ndarray], days: list[str], witnesses: Sequence[str]) -> list[str]:
    """Narrow the orders down by each test in turn, skipping a test that none of them passes."""
    most = max(np.sum(~np.isnat(dates)) for dates in readings.values())
    steps = {name: np.diff(dates[~np.isnat(dates)]).astype(int) for name, dates in readings.items()}
    dotted = any(re.fullmatch(r"\d\d?\. ?\d\d?\. ?\d+\.?", text) for text in days)
    rivals = [name for name, dates in readings.items() if np.sum(~np.isnat(dates)) == most]
    for test in (
        lambda name: _is_steady(steps[name]),
        lambda name: all(_meanings(text)[DATE_ORDERS.index(name)] for text in witnesses),
        lambda name: name != "ymd" or not steps[name].size or np.median(np.abs(steps[name])) < 360,
        lambda name: name == "ymd" or not steps[name].size or np.median(np.abs(steps[name])) < 360,
        lambda name: name == "dmy" and dotted,
    ):
        rivals = list(filter(test, rivals)) or rivals
    same = np.array_equal(readings[rivals[0]], readings[rivals[-1]], equal_nan=True)
    return rivals[:2] if same else rivals


def _is_steady(steps: np.ndarray) -> bool:
    """Return whether dates run in one direction, without the leaps that a swap of day and month makes."""
    if not steps.size:
        return True
    sizes = np.abs(steps)
    return bool(((steps >= 0).all() or (steps <= 0).all()) and sizes.max() <= 100 * max(np.median(sizes), 1))
