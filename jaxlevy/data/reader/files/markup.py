"""This module reads tables in HTML or Excel 2003 XML, which some funds serve under the name .xls."""

from html.parser import HTMLParser

import pandas as pd

from jaxlevy.data.reader.tables.table import padded

_MOST_COLUMNS = 16384  # Excel's own limit


class _Tables(HTMLParser):
    """This parser is lenient, since these files are seldom well formed."""

    def __init__(self) -> None:
        super().__init__()
        self.tables: dict[str, list[list[str | float]]] = {}
        self.rows: list[list[str | float]] = [[]]
        self.cell: str | None = None
        self.name = ""
        self.span = 0
        self.numeric = False

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        tag = tag.split(":")[-1]
        given = {name.split(":")[-1]: value or "" for name, value in attrs}
        if tag in ("table", "tr", "row", "td", "th", "cell"):
            self._close_cell()
        if tag == "worksheet":
            self.name = given.get("name", "")
        elif tag == "table":
            self.rows = self.tables.setdefault(self.name or f"Table {len(self.tables) + 1}", [[]])
        elif tag in ("tr", "row"):
            self.rows.append([])
        elif tag in ("td", "th", "cell"):
            self._open_cell(given)
        elif tag == "data":
            self.numeric = given.get("type") == "Number"

    def handle_endtag(self, tag: str) -> None:
        if tag.split(":")[-1] in ("td", "th", "cell", "table"):
            self._close_cell()

    def handle_data(self, data: str) -> None:
        if self.cell is not None:
            self.cell += data

    def _open_cell(self, given: dict[str, str]) -> None:
        index, merged, span = (_count(given.get(name, "")) for name in ("index", "mergeacross", "colspan"))
        self.rows[-1] += [""] * (index - 1 - len(self.rows[-1]))
        self.cell = ""
        self.span = max(merged, span - 1)
        self.numeric = False

    def _close_cell(self) -> None:
        if self.cell is not None:
            text = " ".join(self.cell.split())
            self.rows[-1] += [_number(text) if self.numeric else text, *[""] * self.span]
            self.cell = None


def _count(text: str) -> int:
    return min(int(text), _MOST_COLUMNS) if text.isdecimal() else 0


def _number(text: str) -> str | float:
    try:
        return float(text)
    except ValueError:
        return text


def tables(text: str) -> dict[str, pd.DataFrame]:
    parser = _Tables()
    parser.feed(text)
    return {
        name: pd.DataFrame(padded(rows[1:]), range(1, len(rows)), dtype=object)
        for name, rows in parser.tables.items()
    }
