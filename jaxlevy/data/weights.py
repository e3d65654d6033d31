"""This module reads a portfolio's weights from a file that has a fund's name and its share on each row."""

import csv
import re
from collections.abc import Sequence
from pathlib import Path

import python_calamine

from jaxlevy.data.reader.files.encodings import decode

_NUMBER = re.compile(r"(?P<number>[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?)\s*(?P<percent>%?)")
_WORKBOOKS = (".xlsx", ".xlsm", ".xls", ".ods")
_ROUNDING = 0.5  # weights in percent may miss a total of 100 by this much
_LAYOUT = "Give two columns: a fund's name, and its weight."


def read_weights(path: Path, names: list[str]) -> dict[str, float]:
    """Return the weights as shares, by the funds' names.

    A header is optional. Numbers that add up to 100 are percent. A fund that is a file may be named without its ending.

    Args:
        path: A CSV file or a workbook.
        names: The funds' names.
    """
    if not path.is_file():
        raise FileNotFoundError(f"There is no file {path}. {_LAYOUT}")
    rows = [cells for row in _rows(path) if (cells := [text for text in map(_text, row) if text])]
    if rows and not _NUMBER.fullmatch(rows[0][-1]) and _fund_named(rows[0][0], names) not in names:
        del rows[0]
    weights: dict[str, float] = {}
    for row in rows:
        if len(row) != 2 or not (found := _NUMBER.fullmatch(row[1])):
            raise ValueError(f"Cannot read the row {row!r} of {path.name}. {_LAYOUT}")
        name = _fund_named(row[0], names)
        if name in weights:
            raise ValueError(f"{path.name} names {name!r} twice. Give each fund one weight.")
        weights[name] = float(found["number"].replace(",", ".")) / (100 if found["percent"] else 1)
    if not weights:
        raise ValueError(f"{path.name} holds no weights. {_LAYOUT}")
    in_percent = abs(sum(weights.values()) - 100) <= _ROUNDING
    return {name: weight / (100 if in_percent else 1) for name, weight in weights.items()}


def _rows(path: Path) -> Sequence[Sequence[object]]:
    try:
        if path.suffix.lower() in _WORKBOOKS:
            return python_calamine.CalamineWorkbook.from_path(str(path)).get_sheet_by_index(0).to_python()
        lines = decode(path.read_bytes(), None).text.strip().splitlines()
        separator = next((mark for mark in "\t;" if lines and mark in lines[0] and mark in lines[-1]), ",")
        return list(csv.reader(lines, delimiter=separator))
    except (python_calamine.CalamineError, csv.Error) as error:
        raise ValueError(f"Cannot read {path.name} ({error}). {_LAYOUT}") from None


def _text(cell: object) -> str:
    """Return a cell as text. A workbook holds a fund that is named 7 as the number 7.0."""
    return f"{cell:.15g}" if isinstance(cell, float) else str(cell).strip()


def _fund_named(text: str, names: list[str]) -> str:
    matching = [
        name for name in names if text.casefold() in (name.casefold(), name.rpartition(".")[0].casefold())
    ]
    return matching[0] if text not in names and len(matching) == 1 else text
