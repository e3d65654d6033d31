"""This module undoes the splits that a table flags, and points out moves that look like a split."""

import dataclasses

import numpy as np

from jaxlevy.data.reader.options import Log, counted, option
from jaxlevy.data.reader.series.rows import Rows

_RATIOS = np.log([2, 3, 4, 5, 6, 7, 8, 10, 15, 20, 25, 50])  # the usual ratios of splits
_THREE_FOR_TWO = np.log(1.5)
_LARGE_MOVE = 0.35  # in log price: just under the smallest split, which is three for two


def usual_move(moves: np.ndarray) -> float:
    """Return the upper quartile of the moves' sizes."""
    return float(np.quantile(np.abs(moves), 0.75, method="lower")) if moves.size else 0.0


def without_flagged_splits(rows: Rows, column: str, log: Log) -> Rows:
    """Scale the log prices before each flagged split. Some vendors flag splits that they have undone."""
    known = np.flatnonzero(~np.isnan(rows.value))
    moves = np.diff(rows.value[known])
    ratios = np.abs(np.diff(rows.splits[known]))
    usual = usual_move(moves[ratios < 1e-9])
    shift = np.zeros(len(rows))
    undone = []
    for i in np.flatnonzero(ratios >= 1e-9):
        row = known[i + 1]
        size = abs(moves[i])
        left = abs(size - ratios[i])
        if ratios[i] > 4 * usual and left < min(size, max(3 * usual, ratios[i] / 5)):
            shift[:row] += np.sign(moves[i]) * ratios[i]
            undone.append(row)
        elif left < size or size > max(5 * usual, 0.1):
            log.warnings.append(
                f"{rows.cite(row)}: {column!r} flags a split, and the price is multiplied by "
                f"{np.exp(moves[i]):.3g}. That does not show whether the prices allow for it, so they were "
                f"left as they are. Check them, or keep to one side with {option('since')} or {option('until')}."
            )
    if undone:
        log.warnings.append(
            f"{rows.cite(undone[0])}: {column!r} flags a split. Adjusted the earlier prices for "
            f"{counted(len(undone), 'split')} in all."
        )
    return dataclasses.replace(
        rows, value=rows.value + shift, extreme=rows.extreme + shift, open=rows.open + shift
    )


def warn_of_jumps(rows: Rows, side: str, allows_for_splits: bool, log: Log) -> None:
    """Point out the first move, or else the first extreme, that no market is likely to have made."""
    closes = rows[~np.isnan(rows.value)]
    moves = np.diff(closes.value)
    if len(moves) < 2:
        return
    usual = usual_move(moves)
    large = np.flatnonzero(np.abs(moves) > max(_LARGE_MOVE, 5 * usual)).tolist()
    causes = {i: _cause(closes, moves, i, usual, allows_for_splits) for i in large}
    suspects = [i for i in large if causes[i]]
    if not suspects:
        _warn_of_far_extremes(closes, side, usual, log)
        return
    first = suspects[0]
    more = f" There are {len(suspects) - 1} more such moves." if len(suspects) > 1 else ""
    cure = "Use adjusted prices" if "split" in causes[first] else "Check it"
    log.warnings.append(
        f"{closes.cite(first + 1)}: the price is multiplied by {np.exp(moves[first]):.3g}, which looks like "
        f"{causes[first]}.{more} {cure}, or keep to one side of it with {option('since')} or "
        f"{option('until')}."
    )


def _cause(closes: Rows, moves: np.ndarray, i: int, usual: float, allows_for_splits: bool) -> str:
    """Return what a large move looks like, or "" for a market's own.

    A split has a round ratio, comes between two sessions, and leaves the days around it calm.
    """
    size = abs(moves[i])
    tolerance = np.clip(3 * usual, 0.02, 0.08)
    around = np.r_[moves[max(i - 2, 0) : i], moves[i + 1 : i + 3]]
    unrest = np.sqrt(np.mean(around**2))
    if abs(size - np.log(100)) < 0.3:
        return "a change of unit, as from pence to pounds"
    if np.abs(moves[max(i - 1, 0) : i + 2] + moves[i]).min() < tolerance:
        return "a slip"
    session = np.array([closes.open[i + 1], closes.extreme[i + 1]])
    traded = (np.abs(session - closes.value[i]) < size / 2).any()
    if allows_for_splits or traded:
        return "a slip, unless the move is real" if size > 1 else ""
    whole = np.abs(size - _RATIOS).min() < tolerance and size > 6 * unrest
    # Many crashes are about as large as three for two, so that needs more evidence.
    half = abs(size - _THREE_FOR_TWO) < min(tolerance, 0.04) and size > 10 * unrest
    return "a split or a slip" if whole or half or size > 1 else ""


def _warn_of_far_extremes(closes: Rows, side: str, usual: float, log: Log) -> None:
    excess = (closes.extreme - closes.value) * (1 if side == "high" else -1)
    far = np.flatnonzero((excess > max(1.5, 15 * usual)) | (excess < -max(0.2, 10 * usual)))
    if far.size:
        factor = np.exp(closes.extreme[far[0]] - closes.value[far[0]])
        log.warnings.append(
            f"{closes.cite(far[0])}: the {side} is {factor:.3g} times the close, which looks like a slip or "
            f"another scale ({counted(far.size, 'such row')}). To do without the {side}s, pass "
            f"{option('extreme_column', 'none')}."
        )
