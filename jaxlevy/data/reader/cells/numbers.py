"""This module parses numbers as people write them. The decimal mark is decided from whole columns."""

import re

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from jaxlevy.data.reader.options import Log, ReadError, counted, option

_MISSING = (
    r"(?i)^([-–—.?*/ ]*|null|none|nan|nat|nil|<na>|n[./]?[acdv]\.?|k\.? ?a\.?|missing|holiday|closed|#.*)$"
)
_NOTHING = re.compile(_MISSING)
_UNIT = (
    r"(?:[A-Z]{0,3}[$€£¥₹₩₽₺₪¢]|[A-Z]{3}|GBp|(?i:usd|eur|gbp|chf|kr|zł|kč|ft|lei|s?fr|rs|pts?|euros?)\.?|p|%)"
)
_CLEANING = (
    (r"^[=']|[\"*†\s\x{a0}\x{202f}\x{2009}\x{200b}\x{200e}\x{200f}'’]", ""),
    (r"[−–]", "-"),
    (rf"^([-+(]?){_UNIT}", r"\1"),
    (rf"{_UNIT}(\)?)$", r"\1"),
    (r"[.,]-+$", ""),
    (r"^\((.*)\)$|^(.*)-$", r"-\1\2"),
    (r"^\+", ""),
)
_PLAIN = r"^-?\d+([.,]\d+)*$"
_GROUPED = r"[1-9]\d{0,2}(,\d{2,3})*,\d{3}"  # India groups by two
_SPELLINGS = {
    ".": rf"^-?((\d+|{_GROUPED})(\.\d*)?|\.\d+)([eE][-+]?\d+)?$",
    ",": r"^-?((\d+|[1-9]\d{0,2}(\.\d{3})+)(,\d*)?|,\d+)([eE][-+]?\d+)?$",
}
_DIGITS = r"[.,]?\d[\d.,'’\s]*([eE][-+]?\d+)?"
_ODD_FIGURE = re.compile(r"[^\D0-9]|\d[％．]|[－△] ?\d")
_PLAIN_SIGNS = str.maketrans("．％－＋／：٫٪", ".%-+/:.%")
_ROUGHLY = re.compile(rf"[=']?\"?[-+−–(]?\s?{_UNIT}?\s?[-+−–]?{_DIGITS}\s?{_UNIT}?[-)*\"]?")


def plain_digits(text: str) -> str:
    """Return the text with full-width, Arabic and other digits as 0 to 9, and with the signs beside them plain."""
    if text.isascii():
        return text
    # Searching a large file costs a second, so its few characters beyond ASCII are looked at first.
    beyond = text.encode(errors="replace").translate(None, bytes(range(128))).decode()
    if not any(letter.isdecimal() or letter in "％．－△" for letter in set(beyond)) or not _ODD_FIGURE.search(
        text
    ):
        return text
    text = re.sub(r"(?<=[０-９])，(?=[０-９]{3}(?![０-９]))|٬", "", text).translate(_PLAIN_SIGNS)
    text = re.sub(r"[^\D0-9]", lambda digit: str(int(digit[0])), text)
    return re.sub(r"△ ?(?=\d)", "-", text)


def tick_of(values: np.ndarray) -> float:
    """Return the unit of the last decimal that these numbers were rounded to, or 0 if there are over eight."""
    known = values[np.isfinite(values)]
    ticks = (10.0**-digits for digits in range(9))
    return next((tick for tick in ticks if np.allclose(known / tick, np.round(known / tick), 0, 1e-4)), 0.0)


def is_number(cell: str) -> bool:
    return bool(_ROUGHLY.fullmatch(cell))


def is_missing(cell: str) -> bool:
    return bool(_NOTHING.match(cell))


def as_text(cells: pd.Series) -> pa.Array:
    """Return cells as trimmed Arrow strings, with "" for an empty one."""
    text = pa.array(cells.astype("string[pyarrow]"))
    text = text.combine_chunks() if isinstance(text, pa.ChunkedArray) else text
    return pc.utf8_trim_whitespace(text.cast(pa.string()).fill_null(""))


def matches(text: pa.Array, pattern: str) -> np.ndarray:
    if not len(text):
        return np.zeros(0, bool)
    return pc.match_substring_regex(text, pattern).to_numpy(zero_copy_only=False)


def few(count: int, cells: int) -> bool:
    """Return whether so many faulty cells are slips, and no sign that the column holds something else."""
    return bool(count <= max(1, 0.02 * cells))


class _Column:
    """A column is split into the cells that are numbers already and the ones that are text."""

    def __init__(self, name: str, cells: pd.Series) -> None:
        self.name = name
        self.cells = cells
        self.values = np.full(len(cells), np.nan)
        typed = _typed(cells)
        self.values[typed] = cells[typed].to_numpy(dtype=float, na_value=np.nan)
        text = as_text(cells[~typed])
        given = ~matches(text, _MISSING)
        self.places = np.flatnonzero(~typed)[given]
        self.text = _cleaned(text.filter(given))
        self.valid = {mark: matches(self.text, pattern) for mark, pattern in _SPELLINGS.items()}

    def votes(self, mark: str) -> int:
        """Return how many cells can only be read with this decimal mark."""
        return int(np.sum(self.valid[mark] & ~self.valid[_other(mark)]))

    def read(self, mark: str) -> np.ndarray:
        """Return the numbers under this decimal mark, with NaN for each cell that is no number."""
        text = self.text.filter(self.valid[mark])
        plain = pc.replace_substring(pc.replace_substring(text, _other(mark), ""), ",", ".")
        values = self.values.copy()
        values[self.places[self.valid[mark]]] = plain.cast(pa.float64()).to_numpy()
        return values

    def check(self, mark: str) -> None:
        """Refuse the column if more than a few cells are faulty. A letter is a vendor's code for no value."""
        bad = ~self.valid[mark]
        if not bad.any():
            return
        faulty = bad & ~matches(self.text, r"^\.?\pL{0,2}$")
        disputed = 3 * self.votes(_other(mark)) > self.votes(mark)
        if disputed or 2 * bad.sum() >= len(self.cells) or not few(faulty.sum(), len(self.cells)):
            raise self._refusal(mark, (faulty if faulty.any() else bad).argmax())

    def warn(self, mark: str, log: Log) -> None:
        bad = np.flatnonzero(~self.valid[mark])
        if bad.size:
            log.warnings.append(
                f"{self.quote(bad[0])} is not a number like the others. "
                f"Took {counted(bad.size, 'such cell')} as missing."
            )

    def quote(self, index: int | np.integer) -> str:
        place = self.places[index]
        return f"Row {self.cells.index[place]}: {str(self.cells.iloc[place])[:40]!r} in column {self.name!r}"

    def _refusal(self, mark: str, first: int | np.integer) -> ReadError:
        if self.valid[_other(mark)][first]:
            return ReadError(
                f"{self.quote(first)} is not a number with the decimal mark {mark!r}. Correct the cell, or "
                f"pass {option('decimal', _other(mark))} if the whole column is written so."
            )
        return ReadError(
            f"{self.quote(first)} is not a number. Correct or empty the cell, or choose another column "
            f"with {option('column')}."
        )


def parse_numbers(
    columns: list[tuple[str, pd.Series]],
    reported: int,
    witnesses: list[list[str]],
    separator: str | None,
    decimal: str | None,
    log: Log,
) -> list[np.ndarray]:
    """Read named columns of cells, with NaN for a cell that is no number.

    Args:
        columns: The first is the main one, and is refused if it has many faulty cells.
        reported: How many of the first columns get a warning for a faulty cell.
        witnesses: Cells of the table's other columns of numbers, which may show the decimal mark.
        separator: The separator of cells, if the table is a text file.
        decimal: The user's decimal mark.
        log: Gets the decimal mark and the warnings.
    """
    parsed = [_Column(name, cells) for name, cells in columns]
    usual = decimal or _voted(parsed[:reported]) or _undisputed(parsed[0], witnesses, separator)
    marks = [decimal or _voted([column]) or usual for column in parsed]
    if len(parsed[0].text):
        log.facts["Numbers"] = "decimal point" if marks[0] == "." else "decimal comma"
    parsed[0].check(marks[0])
    for column, mark in zip(parsed[:reported], marks, strict=False):
        column.warn(mark, log)
    return [column.read(mark) for column, mark in zip(parsed, marks, strict=True)]


def rough_numbers(cells: pd.Series) -> np.ndarray:
    """Return the numbers of a column that only serves as evidence, and so is never refused."""
    column = _Column("", cells)
    return column.read(_voted([column]) or ".")


def _other(mark: str) -> str:
    return "," if mark == "." else "."


def _typed(cells: pd.Series) -> np.ndarray:
    if cells.dtype == object:
        return np.array(
            [isinstance(x, float | int | np.number) and not isinstance(x, bool) for x in cells], bool
        )
    return np.full(len(cells), pd.api.types.is_numeric_dtype(cells))


def _cleaned(text: pa.Array) -> pa.Array:
    """Strip currency signs and the like. The usual ones go first, since regular expressions cost ten times as much."""
    if not matches(text, _PLAIN).all():
        text = pc.utf8_trim(text, " \xa0$€£%")
    for pattern, replacement in () if matches(text, _PLAIN).all() else _CLEANING:
        text = pc.replace_substring_regex(text, pattern, replacement)
    return text


def _voted(columns: list[_Column]) -> str | None:
    point, comma = (sum(column.votes(mark) for column in columns) for mark in ".,")
    return None if point == comma == 0 else "." if point >= comma else ","


def _undisputed(column: _Column, witnesses: list[list[str]], separator: str | None) -> str:
    """Decide the decimal mark where all cells are like 1.234, by continuity, other columns or the separator."""
    marked = matches(column.text, "[.,]") & column.valid["."]
    if not marked.any():
        return "."
    point, comma = (_roughness(column.read(mark)) for mark in ".,")
    if abs(point - comma) > 5:
        return "." if point < comma else ","
    seen = "." if matches(column.text, r"\.").any() else ","
    if matches(as_text(column.cells), "%").any():  # no return is thousands of percent
        return seen
    shown = {_shown_by(cells) for cells in witnesses} - {""}
    if len(shown) == 1:
        return shown.pop()
    if not shown and (separator == "," or (seen == ",") == (separator == ";")):
        return "," if separator == ";" else "."
    raise ReadError(
        f"{column.quote(marked.argmax())} may have a decimal mark or a thousands mark, and the other cells do "
        f"not settle it. Pass {option('decimal', '.')} or {option('decimal', ',')}."
    )


def _shown_by(cells: list[str]) -> str:
    """Return the decimal mark that most of a column's unambiguous cells have, or "". Volumes may end in K, M or B."""
    column = _Column("", pd.Series([re.sub(r"(?<=\d) ?[KMB]$", "", cell) for cell in cells], dtype=object))
    return (_voted([column]) or "") if not few(column.votes(".") + column.votes(","), len(cells)) else ""


def _roughness(values: np.ndarray) -> float:
    return float(np.abs(np.diff(np.log(values[values > 0]))).sum())
