"""This module counts a large last move as real until a later report takes it back.

Only a later report can tell a misprint from a real jump. A model in which so large a jump is far rarer than a
misprint would erase the move, and with it a collapse. So every analysis reads the true path through ``held``,
and every output repeats what ``last_move`` finds.
"""

import dataclasses
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from jaxlevy.data.observations import Observations
from jaxlevy.likelihoods.inputs import informative
from jaxlevy.results import compat
from jaxlevy.results.draws import Draws
from jaxlevy.results.layout import DRAWS

#: At most this share of the draws take the last close for a misprint. A median then holds the move, and a 90%
#: interval or a forecast allows for both readings.
MOST_DOUBT = 0.25
_GROSS = 3.0  # usual moves: a smaller error is left to the model
_LARGE = 5.0  # usual moves: a last move of this size is unconfirmed, whatever the model makes of it
_WORTH_SAYING = 0.1  # the share of draws that take a smaller last move for a misprint
_RECENT = 12  # returns, whose size counts as usual if it is above that of all returns
_LEAST_RETURNS = 5


class LastMove(NamedTuple):
    """A large move into the last close that the fit read."""

    period: int  #: its index
    when: str
    change: float  #: the reported simple return
    contradicted: bool  #: the close lies far beyond its own period's extreme

    def __str__(self) -> str:
        move = f"a {'loss' if self.change < 0 else 'gain'} of {abs(self.change):.1%} {self.when}"
        reading = (
            "It lies far beyond that period's own extreme, so it is probably a misprint."
            if self.contradicted
            else "It counts as real until a later report takes it back, but it may be a misprint."
        )
        return f"The last move, {move}, is unconfirmed. {reading} Check it against another source."


def usual_move(data: Observations) -> float:
    """Return a standard deviation of the returns, for a unit of time, that no few large moves decide."""
    moves = _moves(data)
    if len(moves) < _LEAST_RETURNS:
        return np.inf
    sizes = np.abs(moves - np.median(moves))
    return float(np.median(sizes) / ndtri(0.75) or np.mean(sizes) or np.inf)


def gross_error(data: Observations) -> float:
    """Return the size from which the error of a close is a misprint, in log price."""
    return _GROSS * usual_move(data) * float(np.sqrt(np.median(data.durations)))


def contradicted(data: Observations, limit: float) -> np.ndarray:
    """Return, for each period, whether its close lies beyond its own reported extreme by more than ``limit``."""
    return data.extreme_sign * (data.end - data.extreme) > limit


def last_move(draws: Draws) -> LastMove | None:
    """Return the last move, if it is large and is not the reversal of the one before it."""
    data = informative(draws.parts(), draws.data)
    moves = _moves(data)
    if len(moves) < _LEAST_RETURNS:
        return None
    seen = np.flatnonzero(np.isfinite(data.end))
    limit = gross_error(data)
    moves = moves - np.median(moves)
    recent = np.sort(np.abs(moves[-_RECENT - 1 : -1]))[:-2]  # less the two of an earlier misprint
    size = _LARGE * max(usual_move(data), float(np.sqrt(np.mean(recent**2))))
    large = abs(moves[-1]) > size and abs(moves[-2:].sum()) > abs(moves[-1]) / 2
    if not large and draws.has_paths:
        run = _misprinted_run(_close_errors(draws, data, seen[-2:]), limit)
        large = np.mean(run[..., -1] & ~run[..., -2]) > _WORTH_SAYING
    if not large:
        return None
    last = int(seen[-1])
    when = f"in period {last + 1}" if data.dates is None else f"to {data.dates[last].astype('M8[D]')}"
    change = float(np.expm1(data.end[last] - data.end[seen[-2]]))
    return LastMove(last, when, change, bool(contradicted(data, limit)[last]))


def held(draws: Draws) -> Draws:
    """Return the draws that have a path, with any move restored that they erase and no later report takes back."""
    draws = draws.with_paths()
    data = informative(draws.parts(), draws.data)
    seen = np.flatnonzero(np.isfinite(data.end))
    limit = gross_error(data)
    if not np.isfinite(limit) or not np.any(np.abs(_close_errors(draws, data, seen[-1:])) > limit):
        return draws
    errors = _close_errors(draws, data, seen)
    run = _misprinted_run(errors, limit)
    unconfirmed = run[..., -1] & ~run[..., -2]
    run[doubting(unconfirmed.ravel(), contradicted(data, limit)[seen[-1]]).reshape(unconfirmed.shape)] = False
    latest = np.searchsorted(seen, np.arange(len(data)), side="right") - 1  # a missing close follows the last
    shift = np.where(run, errors, 0.0)[..., latest] * (latest >= 0)

    groups = compat.groups(draws.result)
    latent = groups["latent"].transpose(*DRAWS, ...)
    values = {"end": latent["end"].values + shift}
    for name, reported in ((data.side, data.extreme), ("open", data.open)):
        if name in latent and reported is not None:
            true = latent[name].values
            along = np.sign(shift) * (reported - true) > limit
            values[name] = np.where(along, reported, true)
    beyond = data.extreme_sign * (values["end"] - values[data.side]) > 0
    values[data.side] = np.where(beyond & (shift != 0), values["end"], values[data.side])
    groups["latent"] = latent.assign({name: latent[name].copy(data=x) for name, x in values.items()})
    return dataclasses.replace(draws, result=compat.assemble(groups, draws.settings))


def doubting(misprinted: np.ndarray, is_contradicted: bool) -> np.ndarray:
    """Return which of the draws that take an unconfirmed close for a misprint go on doing so."""
    if is_contradicted:
        return misprinted
    # In a random order, so that thinning keeps the share.
    order = np.random.default_rng(0).permutation(np.flatnonzero(misprinted))
    kept = np.zeros(len(misprinted), bool)
    kept[order[: int(MOST_DOUBT * len(misprinted))]] = True
    return kept


def _moves(data: Observations) -> np.ndarray:
    """Return the log changes between reported closes, for the square root of a unit of time."""
    seen = np.isfinite(data.end)
    spans = np.diff(np.cumsum(data.durations)[seen], prepend=0)
    return np.diff(data.end[seen], prepend=data.start) / np.sqrt(spans)


def _close_errors(draws: Draws, data: Observations, periods: np.ndarray) -> np.ndarray:
    """Return the independent errors of these closes in every stored path, with shape (chains, draws, periods)."""
    latent = compat.groups(draws.result)["latent"].variables
    true = {
        name: latent[name].transpose(*DRAWS, ...).values[..., periods]
        for name in {"end", "unreported"} & {*latent}
    }
    return data.end[periods] - true["end"] + true.get("unreported", 0.0)


def _misprinted_run(errors: np.ndarray, limit: float) -> np.ndarray:
    """Return where the error and all later ones are gross, and of one sign."""
    gross = np.sign(errors[..., -1:]) * errors > limit
    return np.logical_and.accumulate(gross[..., ::-1], axis=-1)[..., ::-1].copy()
