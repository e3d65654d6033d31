"""This module tells what a column's header says, in the main European and East Asian languages."""

import functools
import re
import unicodedata
from typing import NamedTuple

from jaxlevy.data.reader.cells.east_asian import in_english

# In order of preference: a table with a close and a last price is read by its close.
_VOCABULARY = {
    "close": "close closing closes schluss schlusskurs schlussstand cloture fermeture cierre chiusura "
    "fechamento fecho slot slotkoers zamkniecie zamkniecia stangning stangningskurs slutkurs sluttkurs "
    "lukkekurs luk paatos paatoskurssi zaver zaro kapanis inchidere закрытие закрытия κλεισιμο settle "
    "settlement prc prccd prccm",
    "last": "last ltp letzter zuletzt dernier ultimo laatste ostatnio ostatni senaste sista siste sidste "
    "seneste viimeisin son simdi посл τελευταια trdprc",
    "nav": "nav navps vl liquidative liquidativo liquidativa nettoinventarwert inventarwert anteilswert "
    "anteilwert anteilspreis rucknahmepreis quota cota andelsverdi andelskurs",
    "price": "price prices px kurs preis cours prix precio cotizacion prezzo preco cotacao koers prijs "
    "cena pris hinta kurssi fiyat цена τιμη",
    "value": "value level wert valeur valor valore waarde wartosc varde",
    "return": "return returns ret rtn rendite renditen rendement rendimiento rentabilidad rendimento "
    "retorno rentabilidade performance perf wertentwicklung zwrot zwrotu avkastning afkast tuotto ror "
    "logreturn logret",
    "high": "high highs highest hi max maximum best peak hoch hochst hochstkurs hochstwert tageshoch haut "
    "maximo maxima massimo hoog hoogste najwyzszy maks maksimum maksymalny hogsta hogst hoyeste hoy hoj "
    "hojeste ylin yuksek maxim макс максимум υψηλο askhi prchd prchm",
    "low": "low lows lowest lo min minimum worst tief tiefst tiefstkurs tiefstwert tagestief bas minimo "
    "minima laag laagste najnizszy minimalny lagsta lagst laveste lav alin dusuk minim мин минимум χαμηλο "
    "bidlo prcld prclm",
    "open": "open opening eroffnung eroffnungskurs erster ouverture ouv apertura abertura otwarcie "
    "otwarcia oppning apning abning avaus acilis откр открытие открытия opens openprc eroffn eroeffnung "
    "eroeffnungskurs openingskoers oppen oppningskurs apningskurs aben abningskurs avauskurssi otevreni "
    "nyito deschidere ανοιγμα prcod",
    "date": "date dates datum fecha data dato paivamaara paiva pvm tarih дата ημερομηνια datetime "
    "tradedate handelstag stichtag seance dt caldt dtyyyymmdd yyyymmdd yyyymm asof period periode periodo",
    "time": "time timestamp zeit uhrzeit heure hora ora tijd czas tid время unix epoch",
    "day": "day tag jour dia giorno dag dzien",
    "month": "month monat mois mes mese maand miesiac manad",
    "quarter": "quarter qtr quartal trimestre kwartaal kwartal kvartal yyyyq yyyyqq yearq",
    "year": "year jahr annee ano anno jaar rok yr yyyy",
    "ticker": "ticker tickers symbol symbols isin ric wkn sedol cusip permno instrument security fund "
    "fonds name code id scheme asset",
    "change": "change chg var variation variacion variazione variacao veranderung zmiana diff",
    "other": "volume vol volumen volumi wolumen volym umsatz stuecke stucke turnover shares trades qty "
    "quantity prev previous vortag dividend dividends split splits 52 52w 52wk ytd vwap count объем "
    "facpr cfacpr",
}
_ROLES = {word: role for role, words in _VOCABULARY.items() for word in words.split()}
PRICES = ("close", "last", "nav", "price", "value")
TIMINGS = ("date", "time", "day", "month", "quarter", "year")
_PRECEDENCE = ("other", "date", "time", "change", "high", "low", "open", "return", *PRICES)
_ADJUSTED = re.compile(
    r"adj|adjusted|ajust(e|ee|ado|ada)|aggiustat[ao]|rettificat[ao]|bereinigte?r?|angepasste?r?"
)
_FILLERS = re.compile(
    r"[a-z]|\d|de|di|du|at|end|eod|del|of|in|the|per|plus|as|share|unit|index|official|daily|weekly|"
    r"monthly|quarterly|day|intraday|month|log|simple|pct|percent|"
    r"usd|eur|gbp|gbx|chf|jpy|inr|pln|sek|nok|dkk|cad|aud"
)
_TOTALS = (
    "ytd total totals totale totaal totalt year yearly annual full fy cy calendar jahr gesamt summe annee annuel an "
    "ano anual anno annuo jaar ar rok acumulado ytm lfd 年間 年初来 全年 合計 合计 累计 연간"
)
_SUMMARIES = (
    "average averages avg mean median sum subtotal std stdev sd deviation volatility best worst min max minimum "
    "maximum high low highest lowest count change difference cumulative annualized annualised "
    "total totals totale totaal totalt gesamt summe 合計 合计 "
    "durchschnitt mittelwert moyenne media promedio gemiddelde gemiddeld snitt 平均 평균"
)
_INITIALS = {"o": "open", "h": "high", "l": "low", "c": "close"}
_JOINED = re.compile(r"\b(adj)(close|high|low|open)\b")
_INVISIBLE = re.compile(r"[\xad\u200b\u200e\u200f\u2060\ufeff]")
_LETTERS = str.maketrans({"ł": "l", "ø": "o", "ı": "i", "æ": "ae", "đ": "d"})


class Label(NamedTuple):
    """A label is a header taken apart. "AAPL Adj Close (USD)" is an adjusted close of ``subject`` "aapl"."""

    role: str | None
    adjusted: bool
    subject: str
    detail: str  #: what was in brackets


def fold(text: str) -> str:
    """Return the text in lower case, without accents."""
    if text.isascii():
        return text.lower()
    letters = unicodedata.normalize("NFKD", text.casefold().translate(_LETTERS))
    return "".join(letter for letter in letters if not unicodedata.combining(letter))


def tidy(name: str) -> str:
    """Return a name with plain single spaces, and without the characters that cannot be seen."""
    return " ".join(_INVISIBLE.sub("", name).split())


def words(text: str) -> list[str]:
    spaced = fold(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", in_english(text)))
    return re.findall(r"[^\W_]+", _JOINED.sub(r"\1 \2", spaced.replace("net asset value", "nav")))


@functools.lru_cache(maxsize=4096)
def label(header: str) -> Label:
    """Take a header apart into its role, such as "close", and the fund that it is about."""
    header = in_english(header)
    brackets = r"[(\[].*?[)\]]"
    found = words(re.sub(r"(?i)net asset value", "nav", re.sub(brackets, " ", header))) or words(header)
    detail = words(" ".join(re.findall(brackets, header)))
    roles = {_ROLES.get(word) for word in found}
    role = next((role for role in (*_PRECEDENCE, *_VOCABULARY) if role in roles), None)
    subject = [word for word in found if not _says_nothing_of_the_fund(word)]
    if len(found) == 1 and found[0] in _INITIALS:
        role = _INITIALS[found[0]]
    adjusted = any(_ADJUSTED.fullmatch(word) for word in found + detail)
    return Label(role, adjusted, " ".join(subject), " ".join(detail))


def _says_nothing_of_the_fund(word: str) -> bool:
    return _ROLES.get(word, "ticker") != "ticker" or bool(
        _ADJUSTED.fullmatch(word) or _FILLERS.fullmatch(word)
    )


def is_total(header: str) -> bool:
    """Return whether a header says only that its column holds each year's total."""
    said = [
        word for word in words(header) if word not in ("to", "date", "pct") and _ROLES.get(word) != "return"
    ]
    return bool(said) and set(said) <= set(fold(_TOTALS).split())


def is_summary(text: str) -> bool:
    """Return whether a label says that its numbers sum up others, as "Average" and "Total 2020" do."""
    return bool(set(words(text)) & set(fold(_SUMMARIES).split()))


def known_words(text: str) -> int:
    return sum(word in _ROLES for word in words(text))
