"""The workbook, as another library reads it."""

import datetime

import numpy as np
import openpyxl
import pandas as pd

from jaxlevy.report.workbook import write_workbook

TEXTS = ["=1+1", "{=SUM(A1)}", "https://example.com", "007", "@x", "bell\x07"]


def test_text_stays_text_and_numbers_and_dates_keep_their_types(tmp_path):
    names = pd.DataFrame({"=heading": TEXTS}, pd.Index(TEXTS, name="fund"))
    dated = pd.DataFrame({"x": [0.25, np.nan, np.inf], "flag": True}, pd.date_range("2020-01-31", periods=3))
    write_workbook({"Names": names, "Empty": pd.DataFrame(), "Dated": dated}, tmp_path / "book.xlsx")
    book = openpyxl.load_workbook(tmp_path / "book.xlsx")
    assert book.sheetnames == ["Names", "Dated"]
    cells = [cell for row in book["Names"] for cell in row]
    assert {(cell.data_type, cell.hyperlink) for cell in cells} == {("s", None)}
    assert [cell.value for cell in cells[1::2]] == ["=heading", *TEXTS[:-1], "bell\\x07"]
    rows = list(book["Dated"].values)
    assert rows[1] == (datetime.datetime(2020, 1, 31), 0.25, True)
    assert [row[1] for row in rows[2:]] == [None, "inf"]
