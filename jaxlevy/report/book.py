"""This module computes a portfolio's tables, and lays them out for the page of many funds."""

from typing import NamedTuple, Self

import pandas as pd

from jaxlevy.analysis.portfolios import Portfolio
from jaxlevy.data.rates import Rates
from jaxlevy.report import formats
from jaxlevy.report.formats import label, percent

#: The names of the tables' files, and their titles.
TABLES = {
    "portfolio": "Portfolio",
    "portfolio_nowcast": "Portfolio nowcast",
    "risk_shares": "Risk shares",
    "correlation_true": "True correlations",
    "correlation_reported": "Reported correlations",
}
_LEVEL = 0.95  # of the value at risk
_LEAST_PERIODS = 20  # with fewer, none lies beyond that level
_MOST_CORRELATED = 25  # funds, whose matrix still fits a page
_MEASURES = formats.TITLES | {
    "value_at_risk": "95% value at risk, a {period}",
    "expected_shortfall": "Expected shortfall beyond it",
}


class Shown(NamedTuple):
    """This is a table as the page shows it, with every cell as text."""

    key: str
    title: str
    note: str
    headings: list[str]
    rows: list[list[str]]


class Book(NamedTuple):
    """A book holds what a run says of its portfolio. If that failed, there are no tables, and a note says why."""

    tables: dict[str, pd.DataFrame]
    notes: list[str]
    span: str = ""
    words: dict[str, str] = {}  #: the ``unit`` of the rates, and the name of a ``period``

    @classmethod
    def of(cls, whole: Portfolio, risk_free: Rates, runs_on: bool) -> Self:
        """Compute the tables. ``runs_on`` says whether any fund's benchmark runs on past its last report."""
        data = whole.reported
        figures = [whole.performance(risk_free=risk_free)]
        figures += [whole.value_at_risk(_LEVEL)] if len(data) >= _LEAST_PERIODS else []
        tables = {"portfolio": pd.concat(figures).rename_axis("measure"), "risk_shares": whole.risk_shares()}
        tables |= {f"correlation_{kind}": whole.correlation(kind) for kind in ("true", "reported")}
        tables |= {"portfolio_nowcast": whole.nowcast()} if runs_on else {}
        words = {"unit": formats.rate_unit(data), "period": formats.periods(data, 1)[2:]}
        return cls(tables, [], formats.span(data), words)

    @property
    def sentences(self) -> list[str]:
        """Return the page's opening sentences, on the value today and on the risk."""
        if not self.tables:
            return []
        volatility = self.tables["portfolio"].loc["volatility"]
        sentences = [
            f"Over the {self.span} that all the funds share, the volatility was {percent(volatility['reported'])} "
            f"{self.words['unit']} as reported, and probably {percent(volatility['true'])} (90% interval: "
            f"{_limits(volatility)})."
        ]
        if (nowcast := self.tables.get("portfolio_nowcast")) is not None:
            today = nowcast.iloc[-1]
            value = (
                f"On {label(today.name)} the portfolio is worth about {percent(today['true'])} of its last reported "
                f"value (90% interval: {_limits(today)})."
            )
            sentences.insert(0, value)
        return sentences

    @property
    def shown(self) -> list[Shown]:
        """Return the tables of the page."""
        if not self.tables:
            return []
        headings = ["Reported", "True", "90% interval"]
        shares = [
            [str(name), *map(percent, row[["weight", "reported", "true"]]), _limits(row)]
            for name, row in self.tables["risk_shares"].iterrows()
        ]
        rebalanced = (
            "The portfolio returns to its weights after each period. The figures are those of the shared span, so "
            "their intervals leave out luck."
        )
        return [
            Shown("portfolio", "Return and risk", rebalanced, ["", *headings], self._figures()),
            Shown(
                "shares", "Shares of the risk", "They add up to 100%.", ["Fund", "Weight", *headings], shares
            ),
            *self._correlations(),
        ]

    def _figures(self) -> list[list[str]]:
        rows = []
        for name, row in self.tables["portfolio"].iterrows():
            kind, bracket, factor = str(name).partition("[")
            if kind in _MEASURES:
                reported, true, lower, upper = (formats.measure(kind, value) for value in row)
                title = _MEASURES[kind].format(**self.words) + f": {factor[:-1]}" * bool(bracket)
                rows.append([title, reported, true, f"{lower} to {upper}"])
        return rows

    def _correlations(self) -> list[Shown]:
        true, reported = (self.tables[f"correlation_{kind}"] for kind in ("true", "reported"))
        if not 1 < len(true) <= _MOST_CORRELATED:
            return []
        rows = [
            [
                str(name),
                *(
                    f"{a:.2f} ({b:.2f})".replace("-", "−")
                    for a, b in zip(true[name], reported[name], strict=True)
                ),
            ]
            for name in true
        ]
        note = "The true correlation, with the reported one in brackets. Each uses all of the pair's periods."
        return [Shown("correlations", "Correlations", note, ["", *map(str, true)], rows)]


def values_today(summary: pd.DataFrame) -> list[Shown]:
    """Return the table of the funds' nowcasts, if any has one."""
    if "nowcast true" not in summary:
        return []
    rows = [
        [
            str(name),
            row["last report"],
            row["nowcast date"],
            percent(row["nowcast true"]),
            _limits(row, "nowcast "),
        ]
        for name, row in summary.dropna(subset="nowcast true").iterrows()
    ]
    note = "The true value on the benchmark's last date, as a share of the last reported one."
    return [
        Shown("today", "Values today", note, ["Fund", "Last report", "Date", "True", "90% interval"], rows)
    ]


def _limits(row: pd.Series, prefix: str = "") -> str:
    return f"{percent(row[prefix + 'lower'])} to {percent(row[prefix + 'upper'])}"
