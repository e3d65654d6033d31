"""The bootstrap filter and PMMH on the package ``particles``, with vectorised NumPy draws."""

import time
from typing import Any

import numpy as np
import particles
from common import ALPHA, BETA, COV, DRIFT, PARTICLES, SIGMA, STICKS, reports, serve, timed
from particles import distributions, mcmc

RNG = np.random.default_rng(0)


class StickBreaking(particles.FeynmanKac):
    def __init__(self, ssm: Any, data: np.ndarray) -> None:
        super().__init__(len(data))
        self.model, self.data = ssm, data
        self.whiten = np.linalg.inv(np.linalg.cholesky(ssm.cov))
        self.constant = np.log(np.diag(self.whiten)).sum() - np.log(2 * np.pi)

    def M0(self, N: int) -> np.ndarray:
        return self.M(0, np.zeros((N, 2)))

    def M(self, t: int, xp: np.ndarray) -> np.ndarray:
        model, count = self.model, len(xp)
        left = np.cumprod(RNG.random((model.sticks, count)), axis=0)
        lengths = -np.diff(left, axis=0, prepend=1.0, append=0.0) * self.data[t, 2]
        clock = model.clock(lengths)
        moves = model.drift * lengths + model.sigma * np.sqrt(clock) * RNG.standard_normal(lengths.shape)
        return xp[:, :1] + np.stack([moves.sum(axis=0), np.maximum(moves, 0).sum(axis=0)], axis=1)

    def logG(self, t: int, xp: np.ndarray, x: np.ndarray) -> np.ndarray:
        return self.constant - np.sum(((self.data[t, :2] - x) @ self.whiten.T) ** 2, axis=1) / 2


class Fixed:
    drift, sigma, cov, sticks = DRIFT, SIGMA, COV, STICKS

    @staticmethod
    def clock(lengths: np.ndarray) -> np.ndarray:
        return RNG.standard_gamma(ALPHA * lengths) / BETA


def bootstrap() -> dict[str, float]:
    model = StickBreaking(Fixed, np.c_[reports(), np.ones(200)])

    def run(seed: int) -> float:
        smc = particles.SMC(fk=model, N=PARTICLES, collect="off")
        smc.run()
        return smc.logLt

    return timed(run)


def pmmh(problem: dict[str, Any], seconds: float) -> dict[str, float]:
    """jaxlevy's default model in its coordinates, started from its posterior's mean and covariance."""

    class Estimated:
        def __init__(self, x0: float, x1: float, x2: float, x3: float, x4: float, x5: float) -> None:
            self.drift, self.sigma, self.alpha, self.sticks = x0, np.exp(x1), np.exp(x2), 15
            end, rest = (problem["floor"] + np.exp([x3, x5])) ** 2
            self.cov = np.array([[end, x4 * end], [x4 * end, x4**2 * end + rest]])

        def clock(self, lengths: np.ndarray) -> np.ndarray:
            lengths = np.maximum(lengths, 1e-12)
            return np.maximum(RNG.wald(lengths, (self.alpha * lengths) ** 2), 0.0)

    laws = {f"x{i}": distributions.Normal(*law) for i, law in enumerate(problem["priors"])}
    prior, data = distributions.StructDist(laws), np.array(problem["data"])
    first, covariance = np.array([tuple(problem["mean"])], prior.dtype), np.array(problem["covariance"])
    chain = mcmc.PMMH(
        niter=100_000, ssm_cls=Estimated, fk_cls=StickBreaking, prior=prior, data=data, Nx=PARTICLES,
        theta0=first, adaptive=False, rw_cov=covariance * 2.38**2 / 6,
    )  # fmt: skip
    chain.step0()
    began, steps = time.perf_counter(), 0
    while time.perf_counter() - began < seconds:
        chain.step(steps := steps + 1)
    later = chain.arr[steps // 2 : steps + 1]
    return {"steps": steps, "distinct": len(np.unique(later, axis=0)), "seconds": seconds / 2}


serve({"bootstrap": bootstrap, "pmmh": pmmh})
