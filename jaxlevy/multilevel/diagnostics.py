"""This module says whether a multilevel estimate can be trusted and, if not, what to do."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from jaxlevy.likelihoods.accuracy import DEGENERATE_VARIANCE
from jaxlevy.multilevel.levels import Level, biases, combined

#: Weights are degenerate if their effective sample size is under this share of the draws.
LEAST_WEIGHT_SHARE = 0.1
#: A short run cannot show so low a share. There, uneven weights must leave this many distinct states.
_LEAST_STATES = 25
_COLLAPSED_STATES = 2
_UNEVEN_SHARE = 0.5
#: The effective draws that a level's variance needs: more if it holds over a tenth of some squared error.
_LEAST_ESS = 100
_LEAST_MINOR_ESS = 20
_MINOR_SHARE = 0.1


def is_degenerate(level: Level) -> bool:
    """Return whether a level's weights rest on too small a share of its draws, or on a single state that was held."""
    collapsed = level.weight_share < _UNEVEN_SHARE and level.weighted_states < _COLLAPSED_STATES
    return level.weight_share < LEAST_WEIGHT_SHARE or collapsed


def needed_draws(levels: list[Level]) -> np.ndarray:
    """Return the draws of each chain from which each level's standard error can be trusted."""
    errors = combined(levels)[1]

    def needed(level: Level) -> int:
        shares = (
            x.variance / level.size > _MINOR_SHARE * errors[name] ** 2 for name, x in level.terms.items()
        )
        wanted = _LEAST_ESS if any(map(np.any, shares)) else _LEAST_MINOR_ESS
        return math.ceil(level.shape[1] * wanted / max(level.effective_draws, 1.0))

    return np.array([needed(level) for level in levels])


def problems(levels: list[Level], settings: Mapping[str, Any]) -> list[str]:
    """Return everything that speaks against an estimate, each with its cure."""
    found = [*_weights(levels, settings), *_filters(levels, settings), *_not_finite(levels)]
    if any(map(is_degenerate, levels)):
        return found  # the checks that follow rest on the standard errors
    return [*found, *_too_short(levels), *_missed(levels, settings), *_biased(levels)]


def _weights(levels: list[Level], settings: Mapping[str, Any]) -> Iterator[str]:
    for level in levels[1:]:
        size = f"their effective sample size is {level.weight_share * level.size:.0f} of {level.size} draws"
        cure = f"Start from more sticks, as in levels={_finer(levels, level)}, or use jaxlevy.fit"
        if settings["coupling"] == "paper":
            cure = f"Use coupling='shared'. If that is not enough, s{cure[1:]}"
        if is_degenerate(level):
            yield (
                f"The weights of {level.label} are degenerate: {size}. Do not use this estimate or its "
                f"standard error. {cure}."
            )
        elif level.weight_share < _UNEVEN_SHARE and level.weighted_states < _LEAST_STATES:
            yield (
                f"The weights of {level.label} may be degenerate: they rest on about "
                f"{level.weighted_states:.0f} distinct draws, too few to tell. Give this level more draws. "
                f"If that does not help: {cure[0].lower()}{cure[1:]}."
            )


def _finer(levels: list[Level], first: Level) -> tuple[int, ...]:
    kept = tuple(level.sticks for level in levels if level.sticks >= first.sticks)
    return kept if len(kept) > 1 else (first.sticks, first.sticks + 10)


def _filters(levels: list[Level], settings: Mapping[str, Any]) -> Iterator[str]:
    worst = max(levels, key=lambda level: level.log_likelihood_variance)
    if not worst.log_likelihood_variance < DEGENERATE_VARIANCE:
        particles = settings["particles"]
        variance = worst.log_likelihood_variance
        yield (
            f"The filter of {worst.label} is degenerate: with {particles} particles the log-likelihood's "
            f"variance is {variance:.3g}, and it should be near 1. Raise particles, use the guided proposal, "
            "or start from more sticks. If a few periods are misreported, use Student noise."
        )


def _not_finite(levels: list[Level]) -> Iterator[str]:
    for name in levels[0].draws.functions:
        if not all(np.isfinite(level.draws.functions[name]).all() for level in levels):
            yield (
                f"The function {name!r} gave NaN or infinity for some draws, so it has no estimate. Make "
                "it finite for all parameters and paths."
            )


def _too_short(levels: list[Level]) -> Iterator[str]:
    needed = needed_draws(levels)
    draws = np.array([level.shape[1] for level in levels])
    if short := [level for level, count in zip(levels, needed, strict=True) if count > level.shape[1]]:
        sizes = ", ".join(f"{level.effective_draws:.0f} at level {level.sticks}" for level in short)
        wanted = np.where(needed > draws, 100 * np.ceil(1.5 * needed / 100), draws).astype(int)
        yield (
            f"Too few effective draws to trust the standard errors: {sizes}. Try "
            f"draws={tuple(wanted.tolist())}; if the chains hardly move, raise particles and warmup."
        )


def _missed(levels: list[Level], settings: Mapping[str, Any]) -> Iterator[str]:
    errors = combined(levels)[1]
    for name, target in settings["target_error"].items():
        if (missed := errors[name] > np.asarray(target)).any():
            yield (
                f"The target error of {name} was not reached: its standard error is "
                f"{np.max(errors[name] * missed):.2g}. Raise max_draws, or the target."
            )


def _biased(levels: list[Level]) -> Iterator[str]:
    means, errors = combined(levels)
    # Rounding in float32 is no bias of the levels.
    over = [k for k, x in biases(levels).items() if np.any(x > errors[k] + 1e-6 * np.abs(means[k]))]
    if over:
        sticks = tuple(level.sticks for level in levels)
        yield (
            f"With {sticks[-1]} sticks at the last level, the remaining bias of {', '.join(over)} may "
            f"exceed the standard error. Add a level, as in levels={(*sticks, sticks[-1] + 10)}."
        )
