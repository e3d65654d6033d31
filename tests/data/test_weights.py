"""Files of weights as people write them, and restated histories in prices and dates."""

import numpy as np
import pandas as pd
import pytest

from jaxlevy.data.restatements import benchmark_differences, differences, restated_prices
from jaxlevy.data.weights import read_weights
from tests.made_funds import level, observations

NAMES = ["Alpha, L.P..csv", "beta.xlsx"]


@pytest.mark.parametrize(
    "text",
    [
        'fund,weight\n"Alpha, L.P.",0.625\nbeta.xlsx,0.375\n',
        "\ufeffAlpha, L.P.;62,5 %\r\nBETA;37,5 %\r\n",
        "Name\tShare\nAlpha, L.P.\t62.5\n\nbeta\t37.5",
    ],
)
def test_weights_are_read_with_or_without_a_header_or_percent(tmp_path, text):
    (tmp_path / "weights.csv").write_text(text, encoding="utf-8")
    assert read_weights(tmp_path / "weights.csv", NAMES) == dict(zip(NAMES, [0.625, 0.375], strict=True))


def test_weights_in_a_workbook(tmp_path):
    pd.Series({7: 0.25, "beta": 0.75}, name="weight").to_excel(tmp_path / "weights.xlsx", index_label="fund")
    assert read_weights(tmp_path / "weights.xlsx", ["7", "beta"]) == {"7": 0.25, "beta": 0.75}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("beta,half\nother,0.5", "Cannot read the row"),
        ("beta,0.5\nbeta.xlsx,0.5", "twice"),
        ("", "no weights"),
    ],
)
def test_a_faulty_file_of_weights_is_refused(tmp_path, text, message):
    (tmp_path / "weights.csv").write_text(text)
    with pytest.raises(ValueError, match=message):
        read_weights(tmp_path / "weights.csv", NAMES)


def test_a_restatement_is_told_in_prices_and_dates():
    prices = level(np.random.default_rng(0).normal(0, 0.02, 24)).round(2)
    old = observations(prices[:-1])

    def said(new):
        return " ".join(differences(old, observations(new)))

    assert said(prices) == ""
    changed = prices.copy()
    changed["2001-06-30"] = 90.0
    assert f"the close of 2001-06-30 was {prices['2001-06-30']:g} and is now 90." in said(changed)
    assert restated_prices(old, observations(changed))["after"].to_dict() == {
        pd.Timestamp("2001-06-30"): pytest.approx(90)
    }
    assert "multiplied by 0.5," in said(prices / 2)
    assert said(prices[2:]) == "The file no longer has 2 dates from 2000-12-31 to 2001-01-31."
    with pytest.raises(ValueError, match="Give the whole history"):
        said(prices[-2:].shift(12, "ME"))
    moves = np.full(24, 0.01) * (-1) ** np.arange(24)
    new = observations(prices).replaced(benchmark=np.where(np.arange(24) == 1, np.log(1.05), moves))
    (sentence,) = benchmark_differences(old.replaced(benchmark=moves[:-1]), new)
    assert "its return to 2001-02-28 was -1.00% and is now +5.00%" in sentence
