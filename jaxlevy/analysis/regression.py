"""Alpha, betas and each factor's share of the variance, by least squares on each draw of a path."""

import numpy as np

from jaxlevy.analysis.luck import LeastSquares
from jaxlevy.data.factors import are_excess
from jaxlevy.data.observations import Observations


def regression(
    data: Observations,
    seen: np.ndarray,
    changes: np.ndarray,
    rates: np.ndarray,
    luck: np.random.Generator | None = None,
) -> dict[str, np.ndarray]:
    """Regress excess log returns on those of the benchmarks.

    A factor's share of the variance is its beta times its covariance with the fund, over the fund's variance
    (Euler's rule). The shares add up to R², and that of a hedge is negative.

    Args:
        data: A series with a benchmark.
        seen: Which of the start and the closes the changes run between.
        changes: (draws, changes): the log returns.
        rates: The risk-free log return of each period.
        luck: If it is given, alpha and the betas are drawn for the process behind each path.

    Returns:
        Arrays over the draws: ``alpha`` for a unit of time, and ``beta``. Named factors have ``beta[name]``
        and ``variance_share[name]``.
    """
    edges = np.flatnonzero(seen)

    def summed(values: np.ndarray) -> np.ndarray:
        return np.add.reduceat(values[: edges[-1]], edges[:-1])

    factors = summed(np.c_[data.benchmark] - np.outer(rates, ~are_excess(data)))
    known = np.isfinite(factors).all(axis=1)
    roots = np.sqrt(summed(data.durations)[known])
    factors = factors[known] / roots[:, None]
    excess = (changes - summed(rates) * ("end" not in data.excess))[:, known] / roots
    alpha, *betas = LeastSquares(np.c_[roots, factors], excess).solved(luck)[0].T
    if not data.factors:
        return {"alpha": alpha, "beta": betas[0]}
    centred = excess - np.outer(excess @ roots, roots) / (roots @ roots)
    shares = betas * (centred @ factors).T / np.sum(centred**2, axis=1)
    figures = {"alpha": alpha} | {f"beta[{name}]": x for name, x in zip(data.factors, betas, strict=True)}
    return figures | {f"variance_share[{name}]": x for name, x in zip(data.factors, shares, strict=True)}
