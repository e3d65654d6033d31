"""Unfold a fact sheet's grid, which has a row a year and a column a month or a quarter."""

import numpy as np
import pandas as pd

from jaxlevy.data.reader.cells.spellings import month_named, quarter_named
from jaxlevy.data.reader.tables.table import SourceTable, cell_text

_YEAR = r"(?i)^(\d{4})\W*(?:ytd|年|년)?\W*$"


def unfolded(table: SourceTable) -> SourceTable:
    """A row a month or a quarter. A table that is no such grid is returned as it is."""
    months = {month_named(header): place for place, header in enumerate(table.headers)}
    quarters = {quarter_named(header): place for place, header in enumerate(table.headers)}
    if all(month in months for month in range(1, 13)):
        return _by_part(table, {month: months[month] for month in range(1, 13)}, "Jan to Dec")
    quintiles = "Q5" in table.headers
    if all(quarter in quarters for quarter in range(1, 5)) and not quintiles:
        return _by_part(table, {3 * quarter: quarters[quarter] for quarter in range(1, 5)}, "Q1 to Q4")
    if all(month in months for month in (3, 6, 9, 12)):
        return _by_part(table, {month: months[month] for month in months if month}, "Mar to Dec")
    return table


def _by_part(table: SourceTable, places: dict[int, int], name: str) -> SourceTable:
    """``places`` has the column of each part of the year, by the part's last month."""
    if min(places.values()) == 0:
        return table
    year = (table.with_role("year") or [min(places.values()) - 1])[0]
    years = table.cells[year].map(cell_text).astype(object).str.extract(_YEAR)[0].dropna()
    if years.empty:
        return table
    rows = table.cells.loc[years.index]
    dates = [f"{year}-{month:02}" for year in years for month in places]
    values = rows[list(places.values())].to_numpy(object).ravel()
    cells = pd.DataFrame({0: dates, 1: values}, np.repeat(rows.index, len(places)), dtype=object)
    return SourceTable(
        cells.sort_values(0), ["Month", name], ["", ""], grid=table if len(places) < 12 else None
    )
