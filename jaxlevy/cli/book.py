"""This module writes what ends a run of many funds: the portfolio, the values today, what changed, and a workbook."""

import dataclasses
import warnings
from pathlib import Path
from typing import Any

import pandas as pd

from jaxlevy.analysis.portfolios import portfolio
from jaxlevy.cli.batch import write_summary
from jaxlevy.cli.output import echo
from jaxlevy.cli.results import WORKBOOK
from jaxlevy.cli.summary import print_table
from jaxlevy.data.rates import Rates
from jaxlevy.files import replacing
from jaxlevy.fitting.funds import folder_name
from jaxlevy.report.book import TABLES, Book
from jaxlevy.report.figures import Figures
from jaxlevy.report.today import SHEETS
from jaxlevy.report.workbook import write_workbook

_OF_FUNDS = SHEETS | {"nowcast": "Nowcasts"}
BOOK_FILES = (WORKBOOK, *(f"{name}.csv" for name in (*TABLES, "changes", "new_returns", "restated")))


@dataclasses.dataclass
class Ledger:
    """A ledger keeps a few tables of each fund as the run goes on."""

    out: Path
    weights: dict[str, float] | None
    risk_free: Rates
    returns: dict[str, pd.Series] = dataclasses.field(default_factory=dict)
    tables: dict[str, dict[str, pd.DataFrame]] = dataclasses.field(default_factory=dict)

    def add(self, name: str, figures: Figures) -> dict[str, Any]:
        """Keep a fund's tables, and return its further columns of the summary."""
        self.returns[name] = figures.path["return"]
        self.tables[name] = figures.further_tables
        columns: dict[str, Any] = {}
        if (nowcast := figures.nowcast) is not None:
            columns |= {
                "last report": f"{nowcast.index[0]:%Y-%m-%d}",
                "nowcast date": f"{nowcast.index[-1]:%Y-%m-%d}",
            }
            columns |= {
                f"nowcast {column}": nowcast[column].iloc[-1] for column in ("true", "lower", "upper")
            }
        return columns | ({} if figures.changes is None else {"changes": " ".join(figures.changes.sentences)})

    def book(self, summary: pd.DataFrame) -> Book | None:
        """Combine the funds, if weights were given. If that fails, the book says why."""
        if self.weights is None:
            return None
        held = summary.loc[[name for name, weight in self.weights.items() if weight]]
        if failed := list(held.index[held["status"] == "failed"]):
            return Book({}, [f"There is no portfolio, because {', '.join(map(repr, failed))} failed."])
        fits = {name: self.out / folder_name(name) for name in self.weights}
        notes = []
        if doubtful := list(held.index[held["status"] != "ok"]):
            notes.append(
                f"The verdict on {', '.join(map(repr, doubtful))} is not clear, and the portfolio rests on it."
            )
        runs_on = any("nowcast" in self.tables[name] for name in held.index)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            try:
                book = Book.of(portfolio(fits, self.weights), self.risk_free, runs_on)
            except ValueError as error:
                book = Book({}, [f"There is no portfolio. {error}"])
        notes += dict.fromkeys(str(each.message) for each in caught if each.category is UserWarning)
        return book._replace(notes=[*book.notes, *notes])

    def write(self, summary: pd.DataFrame, book: Book | None) -> None:
        """Write the tables and the workbook, and print the portfolio's figures."""
        joined = {key: self._joined(key) for key in _OF_FUNDS}
        own = {} if book is None else book.tables
        for key, table in (own | {key: x for key, x in joined.items() if key != "nowcast"}).items():
            if not table.empty:
                write_summary(table, self.out / f"{key}.csv")
                echo(f"Wrote {self.out / key}.csv")
        verdicts = summary.filter(["status", "verdict", "notes", "changes"])
        if book is not None:
            said = pd.DataFrame({"notes": " ".join([*book.sentences, *book.notes])}, ["The portfolio"])
            verdicts = pd.concat([verdicts, said]).rename_axis("fund")
        sheets = {"Verdicts": verdicts, "Summary": summary.drop(columns=verdicts.columns[1:])}
        sheets |= {TABLES[key]: table for key, table in own.items()}
        sheets |= {title: joined[key] for key, title in _OF_FUNDS.items()}
        sheets["True returns"] = _side_by_side(self.returns)
        with replacing(self.out / WORKBOOK) as scratch:
            write_workbook(sheets, scratch)
        echo(f"Wrote {self.out / WORKBOOK}")
        if book is not None:
            _print(book)

    def _joined(self, key: str) -> pd.DataFrame:
        tables = {name: own[key] for name, own in self.tables.items() if key in own}
        return pd.concat(tables, names=["fund"]) if tables else pd.DataFrame()


def _side_by_side(returns: dict[str, pd.Series]) -> pd.DataFrame:
    """Join the funds' returns. They are sorted only if all have dates, or none has."""
    comparable = len({series.index.name for series in returns.values()}) == 1
    return pd.concat(returns, axis=1, sort=comparable) if returns else pd.DataFrame()


def _print(book: Book) -> None:
    if book.tables:
        echo("\nThe portfolio, reported and true:")
        print_table(book.tables["portfolio"].rename_axis(None))
    for sentence in book.sentences:
        echo(sentence)
    for note in book.notes:
        echo(f"Warning: {note}", err=True)
