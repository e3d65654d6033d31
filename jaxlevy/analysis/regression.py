"""This module finds alpha, betas and each factor's share of the variance, by regression on each draw of a path."""

import numpy as np

from jaxlevy.analysis.luck import LeastSquares
from jaxlevy.data.factors import are_excess
from jaxlevy.data.observations import Observations

_SWEEPS = 20  # of the Gibbs sampler, which forgets its start in a few
#: A fit takes every lagged response to a benchmark for smoothing, and adds it to beta. But liquid assets lag a little
#: too, as when their markets close earlier, and reports cannot tell the two apart. So an unsmoothed beta is in doubt
#: by this share of itself.
_OWN_LAG = 0.03


def regression(
    data: Observations,
    seen: np.ndarray,
    changes: np.ndarray,
    rates: np.ndarray,
    luck: np.random.Generator | None = None,
    shrunk: bool = False,
    smoothing: np.ndarray | None = None,
) -> dict[str, np.ndarray]:
    """Regress excess log returns on those of the benchmarks.

    A factor's share of the variance is its beta times its covariance with the explained part, over the fund's variance
    (Euler's rule). The shares add up to R², and that of a hedge is negative.

    Args:
        data: A series with a benchmark.
        seen: Which of the start and the closes the changes run between.
        changes: (draws, changes): the log returns.
        rates: The risk-free log return of each period.
        luck: If it is given, alpha and the betas are drawn for the process behind each path.
        shrunk: Whether the betas of named factors are drawn from their posterior under a prior that shrinks them.
        smoothing: The share of a move that each draw holds back, if the changes are a fit's true ones.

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
    centred, responses = (x - np.outer(x @ roots, roots) / (roots @ roots) for x in (factors.T, excess))
    if data.factors and shrunk:
        betas = _lasso_draws(centred, responses, luck or np.random.default_rng(0)).T
        alpha = LeastSquares(roots[:, None], excess - betas.T @ factors.T).solved(luck)[0][:, 0]
    else:
        coefficients = LeastSquares(np.c_[roots, factors], excess).solved(luck)[0].T
        alpha, betas = coefficients[0], coefficients[1:]
    if smoothing is not None:
        doubts = np.minimum(smoothing, _OWN_LAG) * np.random.default_rng(1).standard_normal(len(smoothing))
        alpha = alpha - (factors.T @ roots / (roots @ roots)) @ (doubts * betas)
        betas = betas * (1 + doubts)
    if not data.factors:
        return {"alpha": alpha, "beta": betas[0]}
    explained = betas * (centred @ centred.T @ betas)
    shares = explained / (explained.sum(axis=0) + np.sum((responses - betas.T @ centred) ** 2, axis=1))
    figures = {"alpha": alpha} | {f"beta[{name}]": x for name, x in zip(data.factors, betas, strict=True)}
    return figures | {f"variance_share[{name}]": x for name, x in zip(data.factors, shares, strict=True)}


def _lasso_draws(factors: np.ndarray, responses: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Draw the betas once for each centred response, from the Bayesian lasso of Park and Casella (2008).

    In units of the fund's and the factor's standard deviations, each of K betas has a Laplace prior of variance 1 / K.
    """
    count, periods = factors.shape
    sizes = np.maximum(responses.std(axis=1, keepdims=True), 1e-300)
    design = factors / factors.std(axis=1, keepdims=True)
    gram, products = design @ design.T, responses / sizes @ design.T
    root = np.linalg.qr(design.T, mode="r")
    rate = np.sqrt(2 * count)
    precisions = np.full(products.shape, float(count))
    variance = np.ones((len(responses), 1))
    for _ in range(_SWEEPS):
        noise = np.sqrt(precisions) * random.standard_normal(products.shape)
        noise += random.standard_normal(products.shape) @ root / np.sqrt(variance)
        matrices = gram / variance[..., None] + precisions[..., None] * np.eye(count)
        betas = np.linalg.solve(matrices, (products / variance + noise)[..., None])[..., 0]
        squares = periods - np.sum(betas * (2 * products - betas @ gram), axis=1, keepdims=True)
        variance = np.maximum(squares, 1e-12) / random.chisquare(periods - 1, variance.shape)
        precisions = random.wald(rate / np.maximum(np.abs(betas), 1e-6), rate**2)
    return betas * sizes / factors.std(axis=1)
