"""This module decodes bytes as text. Digits are the same in every code page, so only names and headers depend on it."""

import codecs
import re
from typing import NamedTuple

import chardet

from jaxlevy.data.reader.cells.spellings import MONTHS
from jaxlevy.data.reader.cells.words import known_words, words
from jaxlevy.data.reader.options import ReadError, option

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = (
    *("cp1252", "cp1250", "cp1251", "cp1254", "iso8859-2", "mac-roman", "cp850", "cp1253"),
    *("cp932", "euc_jp", "gb18030", "cp950", "cp949", "cp874", "cp1255", "cp1256"),
)
_DETECTORS_NAMES = {"cp950": "big5hkscs", "euc_jp": "euc_jis_2004"}  # chardet knows these by their relatives
_SAMPLE_BYTES = 20_000


class Decoded(NamedTuple):
    text: str  #: with plain line ends
    encoding: str
    guessed: bool  #: nothing in the file confirms the encoding


def decode(data: bytes, encoding: str | None) -> Decoded:
    name = encoding or _evident(data)
    guessed = False
    if name is None:
        name, guessed = _code_page(data)
    try:
        text = data.decode(name)
    except (UnicodeError, LookupError) as error:
        raise ReadError(
            f"The file is not {name} text ({error}). Name its encoding with {option('encoding')}."
        ) from None
    text = text.replace("\ufeff", "").removeprefix("ï»¿").rstrip("\0\x1a")
    if "\0" in text[:4096]:
        raise ReadError(f"This is not text, a workbook or Parquet. If it is text, pass {option('encoding')}.")
    return Decoded(re.sub("\r*\n|\r", "\n", text) if "\r" in text else text, name, guessed)


def _evident(data: bytes) -> str | None:
    """Return the encoding if the file shows it by its form, as with a byte order mark."""
    for mark, name in _MARKS.items():
        if data.startswith(mark):
            return name
    even = data[0:4096:2]
    odd = data[1:4096:2]
    if max(even.count(0), odd.count(0)) > 0.6 * len(even):
        return "utf-16-le" if odd.count(0) > even.count(0) else "utf-16-be"
    if b"\x1b$B" in data[:_SAMPLE_BYTES] and _decodes(data, "iso2022_jp"):
        return "iso2022_jp"
    return "utf-8" if _decodes(data, "utf-8") else None


def _code_page(data: bytes) -> tuple[str, bool]:
    """Return the code page that gives the most known words, and whether chardet had to guess among equals."""
    lines = dict.fromkeys(line for line in data.splitlines() if not line.isascii())
    sample = b"\n".join(lines)[:_SAMPLE_BYTES]
    usable = [page for page in _CODE_PAGES if _decodes(data, page)]
    texts = {page: sample.decode(page, "ignore") for page in usable}
    scores = {page: _sense(text) for page, text in texts.items()}
    best = [page for page in usable if scores[page] == max(scores.values())]
    if len({texts[page] for page in best}) == 1:
        return best[0], False
    asked = [_DETECTORS_NAMES.get(page, page) for page in best]
    found = chardet.detect_all(
        sample, ignore_threshold=True, compat_names=False, include_encodings=asked, no_match_encoding=asked[0]
    )
    confidence = {codecs.lookup(each["encoding"] or asked[0]).name: each["confidence"] for each in found}
    odds = [confidence.get(name, 0.0) for name in asked]
    odds[0] *= 1.5  # the Latin pages score alike on a few names, so a rarer one must be well ahead
    return best[odds.index(max(odds))], True


def _decodes(data: bytes, encoding: str) -> bool:
    try:
        data.decode(encoding)
    except UnicodeError:
        return False
    return True


def _sense(text: str) -> int:
    """Count a text's known words and signs. A wrong code page breaks words up, so only whole ones count."""
    signs = len(
        re.findall(r"[€£]\s?\d|\d\s?[€£]|\([€£]\)|\d[\xa0’]\d|[a-z]\xa0[A-Za-z(]|\d[年년]\s?\d", text)
    )
    foreign = " ".join(word for word in re.findall(r"[^\W\d_]+", text) if not word.isascii())
    return known_words(foreign) + sum(word in MONTHS for word in words(foreign)) + signs
