"""This module tells the size of a whole fund from the price of one unit. Both may be called its net asset value."""

import re

import numpy as np

from jaxlevy.data.reader.cells.numbers import rough_numbers
from jaxlevy.data.reader.cells.words import words
from jaxlevy.data.reader.tables.table import SourceTable

#: Few units cost this much, and few funds are smaller.
LARGE = 1e6
_LEAST_RATIO = 1000
_SAMPLE_ROWS = 300
_MOST_COLUMNS = 12
_UNITS = re.compile(
    r"\b(units|shares|outstanding|anteile|umlauf\w*|parts|participaciones|participaties|quote|cotas|andel(ar|er))\b|"
    r"口数|份额|좌수"
)
#: "Real Assets" is a fund and "Size" a factor, so those words do not count alone.
_SIZE = re.compile(
    r"\b(aum|tna|(net|total|fund) assets|assets under management|fund size|total nav|market cap\w*|"
    r"fonds?(vermogen|volumen|formogenhet)|encours|actif net|patrimonio)\b|規模|规模"
)


def named_as_size(header: str) -> bool:
    return bool(_SIZE.search(" ".join(words(header))))


def counts_units(header: str) -> bool:
    return bool(_UNITS.search(" ".join(words(header))))


def size_columns(table: SourceTable, prices: list[int], numeric: list[int]) -> list[int]:
    """Return those of the columns ``prices`` that are another one of them times the number of units."""
    if len(prices) < 2 or len(numeric) > _MOST_COLUMNS:
        return []
    cells = table.cells.iloc[:: max(len(table.cells) // _SAMPLE_ROWS, 1)]
    logs = {}
    for place in numeric:
        values = rough_numbers(cells[place])
        logs[place] = np.log(np.where((values > 0) & np.isfinite(values), values, np.nan))
    counts = [logs[place] for place in numeric if counts_units(table.headers[place])]
    counts += [logs[p] for p in numeric if p not in prices and _median(logs[p]) > np.log(_LEAST_RATIO)]
    return [
        p for p in prices if any(_is_size(logs[p], logs[other], counts) for other in prices if other != p)
    ]


def _is_size(size: np.ndarray, price: np.ndarray, counts: list[np.ndarray]) -> bool:
    """Return whether size = price + count, all in logs. A size may be in millions, so only its changes must match."""
    ratio = size - price
    if _median(size) > np.log(LARGE) and _median(ratio) > np.log(_LEAST_RATIO):
        return True
    return any(_spread(ratio - count) < 0.05 * _spread(ratio) for count in counts)


def _median(values: np.ndarray) -> float:
    return np.nan if np.isnan(values).all() else float(np.nanmedian(values))


def _spread(values: np.ndarray) -> float:
    return _median(np.abs(values - _median(values))) if np.isfinite(values).sum() > 2 else np.nan
