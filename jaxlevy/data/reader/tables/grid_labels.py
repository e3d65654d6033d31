"""This module reads the labels along the edges of a fact sheet's grid: years, and months or quarters."""

import functools
import re
from typing import NamedTuple

from jaxlevy.data.reader.cells.spellings import (
    FIRST_YEAR,
    LAST_YEAR,
    month_named,
    quarter_named,
    with_century,
)
from jaxlevy.data.reader.cells.words import fold

#: Months in languages whose dates are not read. In a date, their short forms would clash with those that are.
_FURTHER_MONTHS = (
    "tammikuu helmikuu maaliskuu huhtikuu toukokuu kesakuu heinakuu elokuu syyskuu lokakuu marraskuu joulukuu",
    "ocak subat mart nisan mayis haziran temmuz agustos eylul ekim kasim aralik",
    "leden unor brezen duben kveten cerven cervenec srpen zari rijen listopad prosinec",
    "januar februar marcius aprilis majus junius julius augusztus szeptember oktober november december",
    "ianuarie februarie martie aprilie mai iunie iulie august septembrie octombrie noiembrie decembrie",
    "ιανουαριοσ φεβρουαριοσ μαρτιοσ απριλιοσ μαιοσ ιουνιοσ ιουλιοσ αυγουστοσ σεπτεμβριοσ οκτωβριοσ νοεμβριοσ "
    "δεκεμβριοσ",
    "一月 二月 三月 四月 五月 六月 七月 八月 九月 十月 十一月 十二月",
)
_ROMAN = ("i", "ii", "iii", "iv", "v", "vi", "vii", "viii", "ix", "x", "xi", "xii")
_INITIALS = ("jfmamjjasond", "efmamjjasond", "gfmamglasond")
_NUMBERED = re.compile(r"(?:m|month|monat|mois|mes)? ?0?(\d\d?)(?:\.0?)?")
_LEAST_MONTHS = 4
_YEAR = re.compile(
    r"(?i)(?P<prefix>(?:fy|cy|gj|ytd|year)?\W{0,2}?)(?P<year>\d{4}|\d\d)(?:\.0+)?"
    r"(?:\s*[-–/]\s*(?P<next>\d{4}|\d\d))?(?![-/.,]?\d|\s?%)(?P<rest>.*)"
)


class Parts(NamedTuple):
    """These are the months or quarters of a year, each known by its last month."""

    places: dict[int, int]  #: by month, in the order of the year
    name: str
    guessed: list[int]  #: the places whose month follows from their neighbours alone
    named: bool  #: whether words say that these are months or quarters. Bare numbers could be portfolios.


class Year(NamedTuple):
    number: int  #: the later one, for a label such as 2015/16
    spans_two: bool
    rest: str  #: a footnote's mark, or the name of a series


def year_in(cell: str, short: bool = False) -> Year | None:
    """Return the year that a label begins with. Two digits count after "FY" or an apostrophe, or if ``short``."""
    found = _YEAR.fullmatch(cell)
    if not found or re.search(r"[-+−]", found["prefix"]):
        return None
    if len(found["year"]) == 2 and not (found["prefix"].strip() or (short and not found["rest"].strip("*"))):
        return None
    number = int(found["year"]) if len(found["year"]) == 4 else with_century(int(found["year"]))
    if not FIRST_YEAR <= number <= LAST_YEAR or (
        found["next"] and int(found["next"]) % 100 != (number + 1) % 100
    ):
        return None
    return Year(number + bool(found["next"]), bool(found["next"]), found["rest"].strip())


def parts_in(labels: list[str]) -> Parts | None:
    """Return the months or quarters that a row or a column of labels names, or None."""
    plain = [_plain(label) for label in labels]
    months = [month_of(label) for label in labels]
    first = {month: months.index(month) for month in dict.fromkeys(months) if month}
    if len(first) >= _LEAST_MONTHS:
        certain = (
            first if len(first) == 12 else {m: place for m, place in first.items() if months.count(m) == 1}
        )
        places = _completed(certain, labels) or first
        places = _in_order(places)
        ends = (labels[places[month]] for month in (next(iter(places)), next(reversed(places))))
        name = "Jan to Dec" if list(places) == list(range(1, 13)) else " to ".join(ends)
        return Parts(places, name, [p for month, p in places.items() if months[p] != month], True)
    quarters = {quarter_named(label): place for place, label in enumerate(plain) if 1 < len(label) < 20}
    if all(quarter in quarters for quarter in range(1, 5)) and "q5" not in plain:
        return Parts(
            _in_order({3 * quarter: quarters[quarter] for quarter in range(1, 5)}), "Q1 to Q4", [], True
        )
    places = _numbered(plain) or _initialled(plain)
    return Parts(_in_order(places), "Jan to Dec", [], False) if places else None


@functools.lru_cache(maxsize=1024)
def month_of(label: str) -> int | None:
    """Return the month that a label names, with or without a footnote or a unit."""
    name = _plain(label)
    if (month := month_named(name)) or len(name) < 2 + name.isascii():
        return month
    found = {
        number
        for names in _FURTHER_MONTHS
        for number, whole in enumerate(names.split(), 1)
        if whole == name or (whole.startswith(name) and name not in names.split())
    }
    return found.pop() if len(found) == 1 else None


def _plain(label: str) -> str:
    return fold(re.sub(r"[(\[].*?[)\]]|[%*†¹²³]", "", label)).strip(" .")


def _completed(places: dict[int, int], labels: list[str]) -> dict[int, int] | None:
    """Return all twelve months, if each that is not named has an unknown label beside its neighbour."""
    places = dict(places)
    for _ in range(12):
        for month, place in list(places.items()):
            for step in (1, -1):
                beside = place + step
                free = 0 < beside < len(labels) and beside not in places.values()
                if free and not quarter_named(labels[beside]):
                    places.setdefault((month + step - 1) % 12 + 1, beside)
    return places if len(places) == 12 else None


def _numbered(plain: list[str]) -> dict[int, int]:
    found = [_NUMBERED.fullmatch(label) for label in plain]
    numbers = [int(number[1]) if number else 0 for number in found]
    if not any(numbers):
        numbers = [_ROMAN.index(label) + 1 if label in _ROMAN else 0 for label in plain]
    if sorted(filter(None, numbers)) != list(range(1, 13)):
        return {}
    return {number: place for place, number in enumerate(numbers) if number}


def _initialled(plain: list[str]) -> dict[int, int]:
    letters = "".join(label if len(label) == 1 else " " for label in plain)
    for initials in _INITIALS:
        for first in range(12):
            if (place := letters.find(initials[first:] + initials[:first])) >= 0:
                return {(first + i) % 12 + 1: place + i for i in range(12)}
    return {}


def _in_order(places: dict[int, int]) -> dict[int, int]:
    """Order the months. If they run on through December, either way, they are a fiscal year, and else a calendar's."""
    written = sorted(places, key=places.__getitem__)
    calendar = sorted(places)
    for months in (written, written[::-1]):
        first = calendar.index(months[0])
        if months == calendar[first:] + calendar[:first]:
            return {month: places[month] for month in months}
    return {month: places[month] for month in calendar}
