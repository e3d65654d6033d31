"""This module defines the reader's options, its log of what it decided, and the wording that its messages share."""

import dataclasses
import re
from collections.abc import Collection, Iterable

VALUES = ("prices", "log-prices", "returns", "percent-returns", "log-returns", "percent-log-returns")
DATE_ORDERS = ("ymd", "dmy", "mdy")
_CHOICES = {"extreme": ("high", "low"), "values": VALUES, "decimal": (".", ","), "dated": ("start", "end")}

_UNPRINTABLE = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")


class ReadError(ValueError):
    """The table cannot be read, or can be read in more than one way."""


@dataclasses.dataclass(frozen=True)
class ReadOptions:
    """These are the keywords of ``read_prices``. ``None`` leaves a choice to the reader."""

    extreme: str = "high"
    column: str | None = None
    ticker: str | None = None
    date_column: str | None = None
    extreme_column: str | None = None
    sheet: str | None = None
    values: str | None = None
    date_format: str | None = None
    dated: str | None = None
    decimal: str | None = None
    encoding: str | None = None

    def __post_init__(self) -> None:
        vars(self).update({name: str(value) for name, value in vars(self).items() if value is not None})
        for name, choices in _CHOICES.items():
            if getattr(self, name) not in (None, *choices):
                raise ReadError(
                    f"{option(name)} must be one of {listing(choices)}, not {vars(self)[name]!r}."
                )
        if self.date_format not in (None, *DATE_ORDERS) and "%" not in str(self.date_format):
            raise ReadError(
                f"{option('date_format')} must be one of {listing(DATE_ORDERS)} or a pattern such as "
                f"'%d.%m.%Y', not {self.date_format!r}."
            )


@dataclasses.dataclass
class Log:
    """A log holds what the reader decided (``facts``), what it left out, and what the user must know."""

    facts: dict[str, str] = dataclasses.field(default_factory=dict)
    dropped: list[str] = dataclasses.field(default_factory=list)
    warnings: list[str] = dataclasses.field(default_factory=list)
    doubt: str = ""  #: a guess that may be the cause of a later error

    def drop(self, rows: Collection[object], why: str) -> None:
        if len(rows):
            self.dropped.append(f"{counted(len(rows), 'row')} {why} ({listing(rows, 3, quote=False)})")


def option(name: str, value: str | None = None) -> str:
    """Return an option as both Python and the command line spell it, for a message."""
    flag = "--" + name.replace("_", "-")
    return f"{name}= ({flag})" if value is None else f'{name}="{value}" ({flag} {value})'


def listing(items: Iterable[object], most: int = 20, quote: bool = True) -> str:
    items = list(items)
    shown = ", ".join(repr(item) if quote else str(item) for item in items[:most])
    return shown + (f" and {len(items) - most:,} more" if len(items) > most else "")


def printable(text: str) -> str:
    """Return text with its control characters spelled out, so that a terminal does not act on them."""
    return _UNPRINTABLE.sub(lambda found: found[0].encode("unicode_escape").decode(), text)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
