"""The few readings of a period's reports among which the filter decides.

A reading says which of the open, the high and the close are misprints or stray trades, whether the close before was a
misprint and, if the open is missing, whether the gap was narrow or wide. The readings that are tried depend on the
reports alone, so they are the same for every draw of the parameters.
"""

import functools
import math
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxlevy.likelihoods.bars.reports import Reports

#: A gap this many times the moves inside its period suggests that the whole period is misprinted.
_WHOLE_PERIOD = 10.0
#: A move under this many times the usual one among so many on each side is hardly ever a misprint.
_UNUSUAL = 4.0
_NEIGHBOURS = 8


class Readings(NamedTuple):
    """One reading of one period or, while the table is built, of every period."""

    possible: Bool[Array, "..."]
    parent: Int[Array, "..."]  #: 1 if it takes the close before for a misprint, and otherwise 0
    has_open: Bool[Array, "..."]  #: the price is reported, and this reading trusts it
    has_high: Bool[Array, "..."]
    has_close: Bool[Array, "..."]
    open_strays: Bool[Array, "..."]  #: the price is a stray trade
    high_strays: Bool[Array, "..."]
    misprints: Float[Array, "..."]  #: how many of the three it does not trust
    misprint_size: Float[Array, "..."]  #: roughly their error
    tied: Bool[Array, "..."]  #: the high is the trade at the open or the close, and no other was higher
    under: Bool[Array, "..."]  #: the high is trusted, though it lies under the open or the close
    close_is_near: Bool[Array, "..."]  #: the fall is integrated first, and not the rise
    narrow: Bool[Array, "..."]  #: the gap's smaller clocks count
    wide: Bool[Array, "..."]
    doubts_close: Bool[Array, "..."]  #: the latest reported close is then a misprint

    @classmethod
    def unpacked(cls, row: Float[Array, "fields ..."]) -> "Readings":
        """Return the reading whose fields lie along the first axis, as in ``table``."""
        fields = cls(*row)
        flags = cls(*(field > 0 for field in fields))
        return flags._replace(
            parent=fields.parent.astype(jnp.int32),
            misprints=fields.misprints,
            misprint_size=fields.misprint_size,
        )


def table(
    reports: Reports, misprints: bool, split_gap: bool, trades: bool, strays: bool, screened: bool
) -> Float[Array, "periods readings fields"]:
    """Return the readings of every period, with the possible ones first.

    They are packed into one array, which compiles sooner than a dozen.

    Args:
        reports: The series.
        misprints: Whether the noise has misprints.
        split_gap: Whether a period with no open gets a second reading, for a wide gap.
        trades: Whether the noise lets the high be the same trade as the open or the close.
        strays: Whether it has stray trades.
        screened: Whether to try a misprint only where a move is unusual. This reads the later periods too.
    """
    opening, high, close = reports.prices.T
    seen_open, seen_high, seen_close = reports.seen.T
    move = jnp.where(seen_close, close, opening) - opening
    excess = high - jnp.maximum(opening, jnp.where(seen_close, close, opening))
    tied_open, tied_close = (trades & tied for tied in reports.ties)
    under = trades & reports.under
    no = jnp.zeros_like(seen_open)

    def reading(wrong: tuple[Array, ...] = (no, no, no), size: Array = 0 * move, **others: Array) -> Readings:
        has_open, has_high, has_close = (seen & ~x for seen, x in zip(reports.seen.T, wrong, strict=True))
        tied = (tied_open & has_open) | (tied_close & has_close)
        copied = (
            tied_open | tied_close
        ) & ~tied  # a misprint that is the high too says nothing of the others
        misprinted = reports.seen.T & jnp.stack(wrong)
        is_near = jnp.where(has_open | ~has_high, close >= opening, True)
        return Readings(
            possible=(misprinted.any(axis=0) == jnp.stack(wrong).any(axis=0))
            & ~(wrong[1] & (tied_open | tied_close)),
            parent=no,
            has_open=has_open,
            has_high=has_high & ~copied,
            has_close=has_close,
            open_strays=no,
            high_strays=no,
            misprints=misprinted.sum(axis=0, dtype=float),
            misprint_size=size,
            tied=tied,
            under=under & has_high,
            close_is_near=has_close & jnp.where(tied, tied_close, is_near),
            narrow=~no,
            wide=~no,
            doubts_close=wrong[2],
        )._replace(**others)

    rows = [reading(wide=seen_open | (not split_gap))]
    if misprints:
        whole = seen_open & ~tied_open & ~tied_close
        whole &= jnp.abs(opening) > _WHOLE_PERIOD * jnp.maximum(jnp.abs(move), seen_high * jnp.abs(excess))
        spike = (opening * move < 0) & (2 * jnp.minimum(jnp.abs(opening), jnp.abs(move)) > jnp.abs(excess))
        blames_open = seen_open & (spike | tied_open | tied_close | ~seen_high)
        wrong = (whole | blames_open, whole | ~blames_open, whole)
        rare = [
            reading(parent=~no, doubts_close=~reports.seen.any(axis=1)),
            reading((no, no, ~no), move),
            reading(wrong, jnp.where(wrong[0], opening, excess)),
        ]
        if screened:
            leaps = _unusual(jnp.where(seen_open, opening, close), seen_open | seen_close)
            unconfirmed = jnp.append((leaps | ~(seen_open | seen_close))[1:], True)
            close_in_doubt = unconfirmed | reports.under | _unusual(move, seen_close)
            others_in_doubt = leaps | reports.under | _unusual(excess, seen_high)
            follows = jnp.append(False, (close_in_doubt | (whole & leaps) | ~seen_close)[:-1])
            doubts = (follows, close_in_doubt, others_in_doubt)
            rare = [x._replace(possible=x.possible & doubt) for x, doubt in zip(rare, doubts, strict=True)]
        rows += rare
    if strays:
        rows += [
            reading(possible=seen_open, open_strays=~no),
            reading(possible=seen_high, high_strays=~no),
            reading(possible=seen_open & seen_high, open_strays=~no, high_strays=~no),
        ]
    if split_gap:
        rows.append(reading(possible=~seen_open, narrow=no))
    packed = jnp.moveaxis(jnp.array(rows, float), -1, 0)
    return jnp.take_along_axis(packed, jnp.argsort(-packed[..., :1], axis=1), axis=1)


def _unusual(moves: Float[Array, " periods"], seen: Bool[Array, " periods"]) -> Bool[Array, " periods"]:
    """Return whether each move is large beside its neighbours. Their roots are averaged, so that no one decides."""
    roots = jnp.where(seen, jnp.sqrt(jnp.abs(moves)), 0.0)
    padded = jnp.pad(jnp.stack([roots, seen]), ((0, 0), (_NEIGHBOURS, _NEIGHBOURS)))
    total, count = functools.reduce(
        jnp.add, (padded[:, lag : lag + len(seen)] for lag in range(2 * _NEIGHBOURS + 1))
    )
    return roots * (count - 1) > math.sqrt(_UNUSUAL) * (total - roots)
