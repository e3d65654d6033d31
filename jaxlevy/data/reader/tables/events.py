"""This module finds what a table says beside its bars: section titles, dividends and splits."""

import re

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from jaxlevy.data.reader.cells.numbers import as_text, matches, rough_numbers
from jaxlevy.data.reader.cells.words import words
from jaxlevy.data.reader.options import Log
from jaxlevy.data.reader.tables.table import SourceTable

_EVENT = re.compile(
    r"(?i)dividend|distribution|split|capital gain|aussch(ü|ue)ttung|dywidend|分配金|配当|分割|分红|배당"
)
_SPLIT_WORDS = {"split", "splits", "splitfactor", "splitratio", "facpr", "cfacpr", "ajexdi"}
_PAYMENT = re.compile(
    r"\b(divs?|divamt|dist|distr|dps|dividend\w*|dywidend\w*|distribu\w+|pay ?outs?|payments?|paid|income|coupons?|"
    r"cedol[ae]|cupon|cap(ital)? gains?|ausschue?ttung\w*|ertrag|uitkering\w*|utdelning|utbytte|udbytte|osinko|"
    r"reparto|provent(i|os)|temettu|дивиденд\w*|ex date)\b"
)
_RATIO = re.compile(r"(\d+(?:\.\d+)?)\s*(?::|/|-?for-?)\s*(\d+(?:\.\d+)?)")


def without_titles(table: SourceTable, date: int, value: int, log: Log) -> SourceTable:
    """Drop titles such as "March 2021": rows with no number, and a date that is written unlike the others."""
    if not pd.api.types.is_string_dtype(table.cells[date].dtype):
        return table
    valued = matches(as_text(table.cells[value]), r"\d")
    text = as_text(table.cells[date])
    titles = ~valued & matches(text, r"\d") & ~matches(text, r"\d+\D+\d+\D+\d")
    if not titles.any() or not valued.any():
        return table
    shapes = pc.replace_substring_regex(pc.replace_substring_regex(text, r"\pL+", "a"), r"\d+", "9")
    titles &= ~pc.is_in(shapes, shapes.filter(valued).unique()).to_numpy(zero_copy_only=False)
    log.drop(table.cells.index[titles], "with a title for a date")
    return table.where(~titles)


def event_rows(table: SourceTable, closes: np.ndarray) -> np.ndarray:
    """Return which rows name a dividend or a split, and hold its amount or nothing in place of a close."""
    found = np.isnan(closes)
    prices = closes[~found]
    if prices.size and prices.min() > 0:
        around = pd.Series(closes).rolling(7, min_periods=1, center=True).max().to_numpy()
        found |= closes < around / 5
    suspects = table.cells[found].astype(object).to_numpy()
    # A fund may have "Dividend" in its name, on every row.
    usual = {cell for row in table.cells[~found].head(50).astype(object).to_numpy() for cell in _events(row)}
    found[found] = [bool(_events(row) - usual) for row in suspects]
    return found


def payment_rows(events: pd.DataFrame) -> list[int]:
    """Return the numbers of the rows in ``events`` that are payments, and not splits."""
    named = (" ".join(_events(row)) for row in events.astype(object).to_numpy())
    return [
        row for row, text in zip(events.index, named, strict=True) if not re.search("(?i)split|分割", text)
    ]


def _events(row: np.ndarray) -> set[str]:
    return {cell for cell in row if isinstance(cell, str) and _EVENT.search(cell)}


def split_column(table: SourceTable) -> int | None:
    """Return the column that flags splits, if there is one. "Split-adjusted close" is no such column."""
    said = enumerate(set(words(header)) for header in table.headers)
    return next(
        (p for p, own in said if own & _SPLIT_WORDS and not own & {"close", "price", "adjusted"}), None
    )


def names_payments(header: str) -> bool:
    """Return whether a header speaks of dividends or the like. "Price with dividends" is a price."""
    said = words(header)
    return bool(_PAYMENT.search(" ".join(said))) and not {"close", "price", "adjusted", "nav"} & set(said)


def split_ratios(table: SourceTable, place: int) -> np.ndarray:
    """Return each row's ratio as written (1.25, 5:4 or 5 for 4), and 1 for none. A bare flag counts as 2."""
    ratios = rough_numbers(table.cells[place])
    text = as_text(table.cells[place])
    for i in np.flatnonzero(matches(text, _RATIO.pattern)):
        new, old = map(float, _RATIO.findall(text[i].as_py())[0])
        ratios[i] = new / old if old else np.nan
    if "facpr" in words(table.headers[place]):  # CRSP counts the added shares
        ratios += 1
    elif np.mean(ratios == 0) > 0.5:
        ratios[ratios == 1] = 2
    ratios[matches(text, r"(?i)^(y|yes|true|x|split)$")] = 2
    return np.where(np.isfinite(ratios) & (ratios > 0), ratios, 1.0)
