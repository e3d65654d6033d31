"""Results to report on, made with no sampler."""

import html
import re

import numpy as np
import pandas as pd

from jaxlevy.analysis.verdict import Review
from jaxlevy.report.figures import Figures
from jaxlevy.report.page import render
from tests.made import SIGMA, brownian, brownian_series

NAME = '=1+1 <script>alert("x")</script> $\\bad{$ {{ 7 * 7 }} 基金 صندوق ' + "W" * 90
DATES = pd.date_range("2020-01-03", periods=40, freq="W-FRI")
DATA = brownian_series(40, dates=DATES)[0]
SIGMAS = SIGMA * np.exp(0.01 * np.random.default_rng(0).normal(size=(2, 200)))


def fit_of(data, sigma=SIGMAS, **settings):
    """Its errors are of 0.4%, but for one of 5% in the eighth period."""
    errors = 0.004 * np.random.default_rng(1).normal(size=(2, 200, len(data), 2))
    errors[:, :, 7:8] += 0.05
    paths = np.nan_to_num(np.c_[data.end, data.extreme], nan=4.0) - errors
    return brownian(data, sigma, paths=paths, shape=(2, 200), **settings)


def summary():
    """As ``jaxlevy analyze`` makes it for a folder."""
    figures = {"smoothing_probability": 1.0, "file": "a b/report.html", "notes": ""}
    for name in ("return", "volatility", "sharpe", "max_drawdown"):
        figures |= {
            f"{name} reported": 0.05,
            f"{name} true": 0.11,
            f"{name} lower": 0.09,
            f"{name} upper": 0.14,
            f"{name} expected": 0.12,
            f"{name} expected lower": 0.01,
            f"{name} expected upper": 0.2,
        }
    rows = {
        NAME: figures | {"status": "ok", "verdict": "All is well."},
        "Unsure": figures
        | {"status": "doubtful", "verdict": "Do not rely on it.", "notes": "The chains disagree."},
        "Broken": {"status": "failed", "file": "", "notes": "No <b>prices</b>."},
    }
    return pd.DataFrame.from_dict(rows, orient="index")


def page_of(fit):
    return render(Figures.of(Review.of(fit)))


def words(page):
    return " ".join(html.unescape(re.sub(r"<style.*?</style>|<[^>]*>", " ", page, flags=re.S)).split())
