"""One page that sets many funds side by side, and links their reports."""

from typing import Any, NamedTuple
from urllib.parse import quote

import pandas as pd

from jaxlevy.report import formats
from jaxlevy.report.templating import fill

_MEASURES = {
    "volatility": "Volatility",
    "sharpe": "Sharpe ratio",
    "max_drawdown": "Maximum drawdown",
    "return": "Log return",
    "alpha": "Alpha",
    "beta": "Beta",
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
    smoothed: str
    comparisons: list[_Comparison]
    notes: str


def render_index(summary: pd.DataFrame) -> str:
    """The page for the table that ``jaxlevy analyze`` writes as summary.csv.

    Example:
        >>> import pandas as pd
        >>> from jaxlevy.report.index import render_index
        >>> summary = pd.DataFrame({"status": "failed", "file": "", "notes": "No prices."}, ["A & B"])
        >>> "A &amp; B" in render_index(summary)
        True
    """
    measures = [name for name in _MEASURES if f"{name} true" in summary]
    funds = [_fund(str(name), row.dropna().to_dict(), measures) for name, row in summary.iterrows()]
    return fill("index", funds=funds, headings=[_MEASURES[name] for name in measures])


def _fund(name: str, row: dict[Any, Any], measures: list[str]) -> _Fund:
    def cell(measure: str, column: str) -> str:
        return formats.measure(measure, row.get(f"{measure} {column}", float("nan")))

    return _Fund(
        name=name,
        link=quote(row.get("file", "")),
        status=row["status"],
        smoothed=formats.probability(row.get("smoothing_probability", float("nan"))),
        comparisons=[
            _Comparison(*(cell(each, column) for column in _Comparison._fields)) for each in measures
        ],
        notes=row.get("notes", ""),
    )
