"""This module finds every day that one written date could mean."""

import calendar
import datetime as dt
import functools
import re
from typing import Any

from jaxlevy.data.reader.cells.words import fold
from jaxlevy.data.reader.options import DATE_ORDERS

_MONTH_NAMES = (
    "january januar janner janvier enero gennaio janeiro januari styczen stycznia января январь",
    "february februar fevrier febrero febbraio fevereiro februari luty lutego февраля февраль",
    "march marz maerz mrz mars marzo marco maart mrt marts marzec marca марта",
    "april avril abril aprile kwiecien kwietnia апреля апрель",
    "may mai mayo maggio maio mei maj maja мая маи",
    "june juni juin junio giugno junho czerwiec czerwca июня июнь",
    "july juli juillet julio luglio julho lipiec lipca июля июль",
    "august aout agosto augustus augusti sierpien sierpnia августа",
    "september septembre septiembre settembre setembro wrzesien wrzesnia сентября сентябрь",
    "october oktober octobre octubre ottobre outubro pazdziernik pazdziernika октября октябрь",
    "november novembre noviembre novembro listopad listopada ноября ноябрь",
    "december dezember decembre diciembre dicembre dezembro desember grudzien grudnia декабря декабрь",
)
MONTHS = {
    name[:length]: month
    for month, names in enumerate(_MONTH_NAMES, 1)
    for name in names.split()
    for length in range(3, len(name) + 1)
    if name[:length] != "jui"
}
_WEEKDAYS = (
    "monday tuesday wednesday thursday friday saturday sunday montag dienstag mittwoch donnerstag freitag "
    "samstag sonntag lundi mardi mercredi jeudi vendredi samedi dimanche lunes martes miercoles jueves "
    "viernes sabado domingo lunedi martedi mercoledi giovedi venerdi sabato domenica maandag dinsdag "
    "woensdag donderdag vrijdag"
)
_IGNORED = {name[:length] for name in _WEEKDAYS.split() for length in range(2, len(name) + 1)}
_IGNORED |= {"st", "nd", "rd", "th", "er", "of", "de", "del", "r", "m", "z", "г", "年", "月", "日"}
_IGNORED |= set(map(fold, "년월일"))
_QUARTER_WORDS = {"q", "qtr", "quarter", "quartal", "t", "trim", "trimestre", "kv", "kvartal"}
_QUARTER_WORDS |= set(map(fold, ("四半期", "季度", "季", "분기")))
_ORDINALS = {"st", "nd", "rd", "th", "er", "e", "第", "年第", "年", fold("년")}
_NUMERALS = {"i": 1, "ii": 2, "iii": 3, "iv": 4, "first": 1, "second": 2, "third": 3, "fourth": 4}
_CLOCK = re.compile(r"[T\s,_]+\d{1,2}:\d\d.*|(?<=\d{8})[T ]\d{4,6}Z?$| \d\d\.\d\d\.\d\d$")
FIRST_YEAR = 1700
LAST_YEAR = 2200


@functools.lru_cache(maxsize=1 << 14)
def is_date(cell: str) -> bool:
    """Return whether a cell is a date for certain. A bare number is not."""
    day = _CLOCK.sub("", cell)
    bare = day == cell and re.fullmatch(r"[-+]?\d*[.,]?\d*|\d+(,\d{3})*\.\d+|\d+(\.\d{3})*,\d+", cell)
    return not bare and len(day) < 50 and any(meanings(day))


@functools.lru_cache(maxsize=1 << 14)
def meanings(text: str) -> tuple[dt.date | None, ...]:
    """Return the date under each of ``DATE_ORDERS``. A month, quarter or week stands for its last day."""
    tokens = _tokens(text)
    numbers = [token for token in tokens if token.isdecimal()]
    names = [token for token in tokens if not token.isdecimal()]
    months = [MONTHS[name] for name in names if name in MONTHS]
    if len(numbers) == 2 and (names == ["w"] or _say_quarter(names)):
        return (_numbered("w" if names == ["w"] else "q", *numbers),) * 3
    if any(name not in MONTHS and name not in _IGNORED for name in names) or any(len(n) > 8 for n in numbers):
        return (None,) * 3
    if months and len(numbers) < 3:
        return _named(months[-1], numbers)
    return tuple(_numeric(numbers, order) for order in DATE_ORDERS)


def in_sequence(cells: list[str]) -> bool:
    """Return whether some reading of these cells gives dates that run one way. Bare numbers are taken as they are."""
    readings: list[list[Any]] = [[meanings(_CLOCK.sub("", cell))[i] for cell in cells] for i in range(3)]
    readings.append([int(cell) if cell.isdecimal() else None for cell in cells])
    return any(
        None not in dates and dates[0] != dates[-1] and dates in (sorted(dates), sorted(dates, reverse=True))
        for dates in readings
    )


def month_named(text: str) -> int | None:
    """Return the number of a month that is written alone, as "Mar" or "3月"."""
    name = fold(text).strip(".")
    numbered = re.fullmatch(rf"(1[0-2]|0?[1-9]) ?(月|{fold('월')})", name)
    return int(numbered[1]) if numbered else MONTHS.get(name)


def quarter_named(text: str) -> int | None:
    """Return the number of a quarter that is written without its year, as "Q1", "1st Qtr" or "Quarter IV"."""
    tokens = _tokens(text)
    numbers = [token for token in tokens if token in ("1", "2", "3", "4") or token in _NUMERALS]
    if len(numbers) != 1 or not _say_quarter([token for token in tokens if token not in numbers]):
        return None
    return _NUMERALS.get(numbers[0]) or int(numbers[0])


def _tokens(text: str) -> list[str]:
    return re.findall(r"\d+|[^\W\d_]+", fold(text))


def _say_quarter(names: list[str]) -> bool:
    rest = [name for name in names if name not in _ORDINALS]
    return len(rest) == 1 and rest[0] in _QUARTER_WORDS


def _numbered(unit: str, first: str, second: str) -> dt.date | None:
    year, number = (first, second) if len(first) > len(second) else (second, first)
    if unit == "q":
        return _date(year, 3 * int(number))
    try:
        return dt.date.fromisocalendar(int(year), int(number), 5) if _date(year, 1) else None
    except ValueError:
        return None


def _named(month: int, numbers: list[str]) -> tuple[dt.date | None, ...]:
    if len(numbers) != 2:
        return (_date(numbers[0], month) if numbers else None,) * 3
    year_last = _date(numbers[1], month, numbers[0])
    return _date(numbers[0], month, numbers[1]), year_last, year_last


def _numeric(numbers: list[str], order: str) -> dt.date | None:
    if len(numbers) == 1 and len(digits := numbers[0]) in (6, 8):
        cuts = (-4, -2) if order == "ymd" else (2, 4)
        numbers = [digits[: cuts[0]], digits[cuts[0] : cuts[1]], digits[cuts[1] :]]
    if len(numbers) == 2:
        month, year = sorted(numbers, key=len)
        return _date(year, int(month)) if len(year) == 4 else None
    if len(numbers) != 3:
        return None
    parts = dict(zip(order, numbers, strict=True))
    return _date(parts["y"], int(parts["m"]), parts["d"])


def _date(year: str, month: int, day: str | None = None) -> dt.date | None:
    if len(year) not in (2, 4) or not 1 <= month <= 12 or len(day or "") > 2:
        return None
    full = int(year) if len(year) == 4 else with_century(int(year))
    if not FIRST_YEAR <= full <= LAST_YEAR:
        return None
    last = calendar.monthrange(full, month)[1]
    number = last if day is None else int(day)
    return dt.date(full, month, number) if 1 <= number <= last else None


def with_century(year: int) -> int:
    """Return a two-digit year in full. A history holds no date after next year."""
    return year + (2000 if year + 2000 <= dt.date.today().year + 1 else 1900)
