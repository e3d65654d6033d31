"""This module renders one page that sets many funds side by side, and links their reports."""

from typing import Any, NamedTuple
from urllib.parse import quote

import pandas as pd

from jaxlevy.report import formats
from jaxlevy.report.book import Book, values_today
from jaxlevy.report.templating import fill

#: Each measure's heading, and whether the page gives the process's figure, whose interval includes luck.
_MEASURES = {
    "return": ("Log return", True),
    "sharpe": ("Sharpe ratio", True),
    "alpha": ("Alpha", True),
    "beta": ("Beta", True),
    "volatility": ("Volatility", False),
    "max_drawdown": ("Maximum drawdown", False),
}
_COLUMNS = {
    True: ("reported", "expected", "expected lower", "expected upper"),
    False: ("reported", "true", "lower", "upper"),
}


class _Comparison(NamedTuple):
    reported: str
    true: str
    lower: str
    upper: str


class _Fund(NamedTuple):
    name: str
    link: str
    status: str
    verdict: str
    smoothed: str
    positive_alpha: str
    comparisons: list[_Comparison]
    notes: str


def render_index(summary: pd.DataFrame, benchmark: str | None = None, book: Book | None = None) -> str:
    """Return the page for the table that ``jaxlevy analyze`` writes as summary.csv. ``benchmark`` is a name.

    Example:
        >>> import pandas as pd
        >>> from jaxlevy.report.index import render_index
        >>> summary = pd.DataFrame({"status": "failed", "file": "", "notes": "No prices."}, ["A & B"])
        >>> "A &amp; B" in render_index(summary)
        True
    """
    given = [column.removesuffix(" true") for column in summary if column.endswith(" true")]
    measures = [name for kind in _MEASURES for name in given if name.partition("[")[0] == kind]
    funds = [_fund(str(name), row.dropna().to_dict(), measures) for name, row in summary.iterrows()]
    return fill(
        "index",
        funds=funds,
        headings=list(map(_heading, measures)),
        benchmark=benchmark,
        has_alpha="alpha" in measures,
        book=book,
        today=values_today(summary),
        changes=summary["changes"].dropna().to_dict() if "changes" in summary else {},
    )


def _heading(measure: str) -> tuple[str, bool]:
    kind, bracket, factor = measure.partition("[")
    title, expected = _MEASURES[kind]
    return title + f": {factor[:-1]}" * bool(bracket), expected


def _fund(name: str, row: dict[str, Any], measures: list[str]) -> _Fund:
    def cell(measure: str, column: str) -> str:
        return formats.measure(measure.partition("[")[0], row.get(f"{measure} {column}", float("nan")))

    return _Fund(
        name=name,
        link=quote(row.get("file", "")),
        status=row["status"],
        smoothed=formats.probability(row.get("smoothing_probability", float("nan"))),
        verdict=row.get("verdict", ""),
        positive_alpha=formats.probability(row.get("alpha probability_positive", float("nan"))),
        comparisons=[
            _Comparison(*(cell(each, column) for column in _COLUMNS[_heading(each)[1]])) for each in measures
        ],
        notes=row.get("notes", ""),
    )
