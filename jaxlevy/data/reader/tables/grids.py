"""This module unfolds a fact sheet's grid into a row for each month or quarter, and says what else the grid holds."""

import collections
from typing import NamedTuple

import pandas as pd

from jaxlevy.data.reader.cells.numbers import is_number
from jaxlevy.data.reader.cells.spellings import quarter_named
from jaxlevy.data.reader.cells.words import fold, is_summary, is_total, tidy
from jaxlevy.data.reader.options import Log, ReadError, ReadOptions, counted, listing, option
from jaxlevy.data.reader.tables.grid_blocks import Block, Line
from jaxlevy.data.reader.tables.grid_labels import Year, month_of, year_in
from jaxlevy.data.reader.tables.grid_totals import check_totals
from jaxlevy.data.reader.tables.table import SourceTable


class _Entry(NamedTuple):
    """An entry is one year of a series."""

    year: Year
    block: Block
    line: Line


def unfolded(blocks: list[Block], options: ReadOptions) -> SourceTable | None:
    """Return the series that the options name, or else the first. It is None if they ask for one column of a grid."""
    # Q1 to Q4 may be quartiles, and 1 to 12 portfolios.
    if not blocks or fold(tidy(options.column or "\0")) in map(fold, blocks[0].header):
        return None
    notes = Log()
    series = _series(blocks, notes)
    if not series:
        return None
    wanted = options.ticker or options.column
    name = _chosen(list(series), wanted, notes)
    entries = series[name]
    for block in blocks:
        if own := [entry for entry in entries if entry.block is block]:
            _check_columns(block, own, notes)
            check_totals(block, [entry.line for entry in own], [entry.year.number for entry in own], notes)
    from_start = _names_first_year(entries[0], options.dated, notes)
    rows = [
        (
            f"{_calendar_year(entry, month, from_start)}-{month:02}",
            entry.line.cells[place],
            entry.line.rows[place],
        )
        for entry in entries
        for month, place in entry.block.parts.places.items()
    ]
    cells = pd.DataFrame([row[:2] for row in rows], [row[2] for row in rows], dtype=object)
    header = name if wanted and _same(name, wanted) else entries[0].block.parts.name
    return SourceTable(
        cells.sort_values(0, kind="stable"), ["Month", header], ["", ""], notes=notes, grid=True
    )


def _series(blocks: list[Block], notes: Log) -> dict[str, list[_Entry]]:
    """Return each series by its name. A grid with other years and no title of its own continues the one before it."""
    series: dict[str, list[_Entry]] = {}
    title = ""
    for number, block in enumerate(blocks, 1):
        found = _labelled(block, notes)
        title = title if year_in(block.title) else block.title or title
        for own, entries in found.items():
            name = own if own and own not in series else f"{title} {own}".strip()
            name = next((known for known in (own, name) if _continues(series.get(known), entries)), name)
            if name in series and not _continues(series[name], entries):
                name = f"{own} grid {number}".strip()
            series.setdefault(name, []).extend(entries)
    return series


def _continues(known: list[_Entry] | None, entries: list[_Entry]) -> bool:
    if not known or {entry.year.number for entry in known} & {entry.year.number for entry in entries}:
        return False
    title = entries[0].block.title
    return not title or title == known[0].block.title or year_in(title) is not None


def _labelled(block: Block, notes: Log) -> dict[str, list[_Entry]]:
    """Return a grid's lines by series. A line with no year belongs to the year above it, or to the title's."""
    years = [year_in(line.text[block.year_place], block.short_years) for line in block.lines]
    names = _names(block, years)
    year = year_in(block.title)
    titled = year is not None
    series: dict[str, list[_Entry]] = {}
    for line, own, name in zip(block.lines, years, names, strict=True):
        year = own or year
        recurs = titled or (name and names.count(name) > 1)
        if year and (own or (recurs and not is_summary(name))):
            series.setdefault(name, []).append(_Entry(year, block, line))
        elif is_summary(name):
            notes.dropped.append(f"the grid's {name!r}, which is a summary")
        else:
            notes.warnings.append(
                f"Row {line.rows[block.year_place]}: did not read the grid's numbers for {name!r}, which is no "
                "year. If they belong to the series, write their year there."
            )
    return series


def _names(block: Block, years: list[Year | None]) -> list[str]:
    """Return the words beside each line. They name a series where a year has several lines, and are else footnotes."""
    places = [place for place in range(min(block.parts.places.values())) if place != block.year_place]
    beside = [" ".join(line.text[place] for place in places).strip() for line in block.lines]
    counts = collections.Counter(year.number for year in years if year)
    repeats = any(count > 1 for count in counts.values())
    several = repeats or any(text and not year for text, year in zip(beside, years, strict=True))
    names = []
    for line, year, text in zip(block.lines, years, beside, strict=True):
        mark = year.rest.strip("*†") if year and counts[year.number] > 1 else ""
        own = mark if year else line.text[block.year_place]
        names.append(f"{own} {text if several or year is None else ''}".strip())
    return names


def _same(name: str, wanted: str) -> bool:
    return fold(tidy(name)) == fold(tidy(wanted))


def _chosen(names: list[str], wanted: str | None, notes: Log) -> str:
    found = [name for name in names if wanted and _same(name, wanted)]
    if found or len(names) == 1:
        return (found or names)[0]
    if wanted and not wanted.isdecimal():
        raise ReadError(
            f"There is no series {wanted!r}. Set {option('ticker')} to one of {listing(filter(None, names))}, or "
            "leave it out for the first."
        )
    first = f", {names[0]!r}" if names[0] else ""
    notes.warnings.append(
        f"The file has grids of {len(names)} series. Read the first{first}. To read {listing(names[1:], 5)}, "
        f"name it with {option('ticker')}."
    )
    return names[0]


def _check_columns(block: Block, entries: list[_Entry], notes: Log) -> None:
    places = block.parts.places
    if block.parts.guessed:
        taken = [
            f"{block.header[p]!r} for month {month}"
            for month, p in places.items()
            if p in block.parts.guessed
        ]
        notes.warnings.append(
            f"Took {', '.join(taken)}, going by the months beside it. If not, correct the header."
        )
    unused = [
        place
        for place in range(len(block.header))
        if place not in (block.year_place, *places.values())
        and any(is_number(entry.line.text[place]) for entry in entries)
    ]
    among = range(min(places.values()), max(places.values()))
    # Beside a year that lacks a month, any column may be that month.
    short = len(places) not in (4, 12)
    doubtful = [
        block.header[place]
        for place in unused
        if (short or place in among or month_of(block.header[place]))
        and not (quarter_named(block.header[place]) or is_summary(block.header[place]))
        and not is_total(block.header[place])
    ]
    if doubtful:
        notes.warnings.append(
            f"Did not read {counted(len(doubtful), 'column')} of the grid: {listing(doubtful, 5)}. If one is a "
            "month of this series, correct its header. Give a second grid a file of its own."
        )
    if unused:
        notes.facts["Grid"] = f"also has {listing((block.header[place] for place in unused), 8)}, not read"


def _names_first_year(entry: _Entry, dated: str | None, notes: Log) -> bool:
    """Return whether a fiscal year is labelled by the calendar year of its start. Usually that of its end is used."""
    months = list(entry.block.parts.places)
    corner = entry.block.header[entry.block.year_place]
    if months == sorted(months):
        fiscal = "fy" in fold(entry.line.text[entry.block.year_place]) or "fiscal" in fold(corner)
        if entry.year.spans_two or (fiscal and len(months) == 4):
            notes.warnings.append(
                f"The grid's years are fiscal, and it does not say in which month they start. Took the first of "
                f"them to be the calendar year {entry.year.number}. If it is not, give each value its date."
            )
        return False
    from_start = dated == "start" or (dated is None and "年度" in corner)
    if dated is None and not entry.year.spans_two:
        first, last = (
            f"{_calendar_year(entry, month, from_start)}-{month:02}" for month in (months[0], months[-1])
        )
        notes.warnings.append(
            f"The grid's years are fiscal. Took {entry.year.number} to run from {first} to {last}. If it is a year "
            f"{'earlier' if from_start else 'later'}, pass {option('dated', 'end' if from_start else 'start')}."
        )
    return from_start


def _calendar_year(entry: _Entry, month: int, from_start: bool) -> int:
    months = list(entry.block.parts.places)
    if months == sorted(months):
        return entry.year.number
    last = entry.year.number + (from_start and not entry.year.spans_two)
    return last - (month > months[-1])
