"""Each vendor's layout gives the same weeks."""

import gzip
import io
import zipfile

import numpy as np
import pandas as pd
import pytest

from jaxlevy.data.reader import ReadError, list_series, read_history
from jaxlevy.data.reader.files import sources
from tests.data.price_files import BARS, assert_weeks, bars, european, lines, read

NEWEST_FIRST = BARS[::-1]
OTHER = bars(level=40, seed=1)
PLAIN = "Date,High,Close\n" + lines("{d:%F},{h},{c}")
LAYOUTS = {
    "plain": PLAIN,
    "yahoo": "Date,Open,High,Low,Close,Adj Close,Volume\n" + lines("{d:%F},{o},{h},{l},{c},{c},100"),
    "yfinance": "Price,Close,High,Low\nTicker,LOW,LOW,LOW\nDate,,,\n" + lines("{d:%F},{c},{h},{l}"),
    "yfinance by ticker": "Ticker,7203,7203\nPrice,High,Close\nDate,,\n" + lines("{d:%F},{h},{c}"),
    "yfinance zoned": "Date,High,Close,Stock Splits\n" + lines("{d:%F} 00:00:00+09:00,{h},{c},0.0"),
    "nasdaq": "Date,Close/Last,Volume,High\n" + lines("{d:%m/%d/%Y},${c},N/A,${h}", NEWEST_FIRST),
    "investing": '"Fecha","Último","Máximo","Vol.","% var."\n'
    + european(lines('"{d:%d,%m,%Y}"."{c:,.2f}"."{h:,.2f}"."1.2M"."-0.1%"', NEWEST_FIRST)),
    "wsj": "Date, Open, High, Low, Close\n" + lines("{d:%m/%d/%y}, {o}, {h}, {l}, {c}", NEWEST_FIRST),
    "bloomberg": "Security,SPX Index,\nStart Date,1/4/2021 0:00,\nPeriod,D,\n,,\nDate,PX_LAST,PX_HIGH\n"
    + lines("{d.month}/{d.day}/{d.year},{c},{h}"),
    "refinitiv": "Price History\nHigh,1600,04-Jan-2021\n\nExchange Date,Close,Net,%Chg,Low,High\n"
    + lines('{d:%d-%b-%Y},"{c:,.2f}",+1.0,+0.1%,"{l:,.2f}","{h:,.2f}"'),
    "metatrader 4": lines("{d:%Y.%m.%d},00:00,{o},{h},{l},{c},17"),
    "metatrader 5": "<DATE>\t<OPEN>\t<HIGH>\t<LOW>\t<CLOSE>\t<TICKVOL>\n"
    + lines("{d:%Y.%m.%d}\t{o}\t{h}\t{l}\t{c}\t9"),
    "stooq": "<TICKER>,<PER>,<DATE>,<TIME>,<HIGH>,<CLOSE>\n" + lines("SPX,D,{d:%Y%m%d},000000,{h},{c}"),
    "binance": lines("{t}000,{o},{h},{l},{c},3.5,{t}999,1.5"),
    "binance named": "open_time,open,high,low,close,close_time\n"
    + lines("{t}000000,{o},{h},{l},{c},{t}999999"),
    "tradingview": "time,open,high,low,close,MA\n" + lines("{t},{o},{h},{l},{c},NaN"),
    "alpha vantage": "date,2. high,4. close,5. adjusted close\n" + lines("{d:%F},{h},{c},{c}"),
    "tiingo": "date,close,high,adjClose,adjHigh,splitFactor\n"
    + lines("{d:%F}T00:00:00.000Z,7,8,{c},{h},1.0"),
    "nse": "Date ,series ,HIGH ,PREV. CLOSE ,ltp ,close ,vwap ,52W H ,VALUE \n"
    + lines('{d:%d-%b-%Y},EQ,"{h:,.2f}",{o},{l},"{c:,.2f}",{o},1999,"1,23,45,678.90"'),
    "ariva": "Datum;Erster;Hoch;Tief;Schlusskurs;Stuecke\n"
    + european(lines("{d:%F};{o:,};{h:,};{l:,};{c:,};1,000")),
    "euronext": '"Historical Data"\n"From 2021-01-04 to 2021-02-12"\nFR0003500008\nDate;High;Last;Close\n'
    + lines("{d:%d/%m/%Y};'{h};{o};{c};"),
    "french": "Séance;Plus haut;Clôture\n"
    + european(lines("{d:%d/%m/%y};{h:_.2f} €;{c:_.2f} €")).replace("_", "\xa0"),
    "swiss": "Datum|Höchst (CHF)|Schluss (CHF)\n"
    + lines("{d:%d.%m.%y}|CHF {h:_.2f}|CHF {c:_.2f}").replace("_", "'"),
    "quantmod": '"","GSPC.High","GSPC.Close","GSPC.Adjusted"\n' + lines('"{d:%F}",{h},{c},{c}'),
    "row numbers": BARS.reset_index().to_csv(),
    "date parts": "Year,Month,Day,High,Close\n" + lines("{d.year},{d.month},{d.day},{h},{c}"),
    "long dates": "Date,High,Close\n" + lines('"{d:%A, %B %d, %Y} 4:00 PM EST",{h},{c}'),
    "serial dates": "Date,High,Close\n"
    + "".join(f"{(d - pd.Timestamp('1899-12-30')).days},{h},{c}\n" for d, _, h, _, c in BARS.itertuples()),
    "spaces": "Date High Close\n" + lines("{d:%F} {h} {c}"),
    "quoted lines": '"Date,High,Close"\n' + lines('"{d:%F},{h},{c}"'),
    "units row": "Date,High,Close\n,USD,USD\n" + lines("{d:%F},{h},{c}"),
    "footer": "sep=,\n\n"
    + PLAIN
    + "\nAverage,1510.2,1500.1\nDownloaded 2021-02-13,,\nPast returns, as ever, may mislead\n",
    "pages": "".join(
        "Date,High,Close\n" + lines("{d:%F},{h},{c}", page) + "\n" for page in (BARS[:3], BARS[3:])
    ),
    "repeated rows": PLAIN + lines("{d:%F},{h},{c}", BARS[10:12]),
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_layout(tmp_path, name):
    reading = read(tmp_path, LAYOUTS[name])
    assert_weeks(reading)
    assert reading.warnings == ()


@pytest.mark.parametrize("ending", ["\r\n", "\r"])
@pytest.mark.parametrize(
    ("encoding", "header"),
    [
        ("utf-8-sig", "Data;Massimo;Chiusura"),
        ("utf-16", "Datum;Hoogste;Slotkoers"),
        ("utf-16-be", "Datum;Högsta;Stängning"),
        ("cp1252", "Data;Máxima;Último"),
        ("cp1250", "Data;Najwyższy;Zamknięcie"),
        ("cp1251", "Дата;Макс.;Цена"),
        ("mac-roman", "Date;+ haut;Clôture"),
    ],
)
def test_encodings_and_languages(tmp_path, encoding, header, ending):
    text = f"{header}\n{lines('{d:%F};{h};{c}')}".replace("\n", ending)
    assert_weeks(read(tmp_path, text.encode(encoding)))


def test_month_names_in_other_languages(tmp_path):
    text = "Fecha;Máximo;Cierre\n" + lines("{d.day} de {d:%b} de {d.year};{h};{c}")
    assert_weeks(read(tmp_path, text.replace("Jan", "enero").replace("Feb", "févr.")))


def test_packed_files_and_open_files(tmp_path):
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w") as file:
        file.writestr("a.csv", PLAIN)
    assert_weeks(read(tmp_path, archive.getvalue()))
    assert_weeks(read(tmp_path, gzip.compress(PLAIN.encode())))
    assert_weeks(read_history(io.StringIO(PLAIN)))


def test_parquet(tmp_path):
    assert_weeks(read(tmp_path, BARS.to_parquet()))


def test_workbook_with_a_cover_and_titles(tmp_path):
    path = tmp_path / "fund.xlsx"
    mixed = BARS.astype(object)
    mixed.iloc[9, 3] = european(f"{BARS.Close.iloc[9]:,.2f}")
    with pd.ExcelWriter(path, engine="openpyxl") as book:
        pd.DataFrame([["Launched", pd.Timestamp("2010-01-01"), 100]]).to_excel(book, sheet_name="Cover")
        mixed.to_excel(book, sheet_name="History", startrow=3, startcol=1)
        book.sheets["History"]["B1"] = "A fund, as of 12 Feb 2021"
    assert_weeks(read_history(path))


def test_workbook_with_two_histories_needs_a_sheet(tmp_path):
    path = tmp_path / "funds.xlsx"
    with pd.ExcelWriter(path, engine="openpyxl") as book:
        BARS.to_excel(book, sheet_name="A")
        OTHER.to_excel(book, sheet_name="B")
    with pytest.raises(ReadError, match=r"'A', 'B'.*--sheet"):
        read_history(path)
    assert_weeks(read_history(path, sheet="b"), OTHER)
    assert_weeks(read_history(path, sheet=1))


def test_markup_that_calls_itself_a_workbook(tmp_path):
    html = "<table><tr><th>Date<th>High<th>Close" + lines("<tr><td>{d:%b %d, %Y}<td>{h:,}<td><b>{c:,}</b>")
    assert_weeks(read(tmp_path, html + "</table>"))
    text, number = (
        f'<ss:Cell><ss:Data ss:Type="{kind}">%s</ss:Data></ss:Cell>' for kind in ("String", "Number")
    )
    xml = '<?xml version="1.0"?><ss:Workbook><ss:Worksheet ss:Name="Historical"><ss:Table>'
    xml += f"<ss:Row>{text % 'As Of'}{text % 'High'}{text % 'NAV per Share'}</ss:Row>"
    xml += lines(f"<ss:Row>{text % '{d:%d/%b/%Y}'}{number % '{h}'}{number % '{c}'}</ss:Row>")
    assert_weeks(read(tmp_path, xml + "</ss:Table></ss:Worksheet></ss:Workbook>"))


@pytest.mark.parametrize(
    "frame",
    [
        BARS,
        BARS.reset_index(),
        BARS.rename_axis(None).tz_localize("Asia/Tokyo"),
        BARS.tz_localize("Asia/Tokyo").tz_convert("UTC"),
        BARS.to_period("D"),
        BARS.set_axis(BARS.index.date),
        BARS.astype("Float64").astype(str),
        pd.read_csv(io.StringIO(LAYOUTS["yfinance"])),
        pd.read_csv(io.StringIO(LAYOUTS["bloomberg"]), header=None),
    ],
)
def test_frames(frame):
    assert_weeks(read_history(frame))


def test_series():
    assert_weeks(read_history(BARS.Close.rename(None)), highs="Close")


BOTH = {"AAA": BARS, "BBB": OTHER}
SEVERAL = {
    "tickers above": pd.concat(BOTH, axis=1),
    "tickers below": pd.concat(BOTH, axis=1, names=["Ticker", "Price"]).swaplevel(axis=1).sort_index(axis=1),
    "long": pd.concat(BOTH, names=["Symbol"]),
    "long, unlabelled": pd.concat(BOTH, names=["Papier"]).swaplevel().sort_index(),
}


@pytest.mark.parametrize("saved", [False, True])
@pytest.mark.parametrize("name", SEVERAL)
def test_several_tickers(tmp_path, name, saved):
    source = tmp_path / "both.csv" if saved else SEVERAL[name]
    SEVERAL[name].to_csv(tmp_path / "both.csv")
    with pytest.raises(ReadError, match=r"'AAA', 'BBB'.*--ticker"):
        read_history(source)
    assert list_series(source) == ["AAA", "BBB"]
    assert_weeks(read_history(source, ticker="aaa"))
    assert_weeks(read_history(source, column="BBB"), OTHER)


def test_bars_of_two_funds_side_by_side():
    wide = pd.concat(
        [frame.add_prefix(f"{name} ") for name, frame in {"Alpha": BARS, "Beta": OTHER}.items()], axis=1
    )
    assert list_series(wide) == ["Alpha Close", "Beta Close"]
    assert_weeks(read_history(wide, column="Beta Close"), OTHER)


def test_funds_with_their_own_dates(tmp_path):
    later = bars(pd.bdate_range("2021-03-01", periods=30), seed=2)
    rows = zip(lines("{d:%F},{c}").split(), lines("{d:%F},{c}", later).split(), strict=True)
    text = "AAA,,,BBB,\nDate,PX_LAST,,Date,PX_LAST\n" + "\n".join(map(",,".join, rows))
    assert_weeks(read(tmp_path, text, ticker="BBB"), later, highs="Close")


def test_a_fund_called_high_yield_is_nobodys_high():
    wide = pd.DataFrame({"Total Return": BARS.Close, "High Yield": BARS.High, "Relative Value": OTHER.Close})
    with pytest.raises(ReadError, match=r"'Total Return', 'High Yield', 'Relative Value'.*column=.*--column"):
        read_history(wide)
    reading = read_history(wide, column="total return")
    assert_weeks(reading, highs="Close")
    assert reading.name == "Total Return"


def test_dates_across_the_top(tmp_path):
    assert_weeks(read(tmp_path, BARS.T.to_csv()))


def test_options_name_unknown_columns(tmp_path):
    text = "Nap,Teteje,Vege\n" + lines("{d:%Y/%d/%m},{h},{c}")
    options = {"date_column": "Nap", "extreme_column": 2, "column": "Vege", "date_format": "%Y/%d/%m"}
    assert_weeks(read(tmp_path, text, **options))


def test_size_limits(tmp_path, monkeypatch):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(sources.MOST_BYTES + 1)
    with pytest.raises(ReadError, match="limit of 2,000,000,000 bytes"):
        read_history(tmp_path / "huge.csv")
    (tmp_path / "huge.csv").unlink()
    monkeypatch.setattr(sources, "MOST_ROWS", 10)
    for content in (PLAIN, BARS.to_parquet()):
        with pytest.raises(ReadError, match="limit of 10 rows"):
            read(tmp_path, content)


def test_a_fact_sheet_grid(tmp_path):
    returns = np.random.default_rng(0).normal(0.5, 2, 24).round(2)
    cells = [f"{x}%" for x in returns[:20]] + [""] * 4
    text = "Year,Jan,Feb,Mar,Apr,May,Jun,Jul,Aug,Sep,Oct,Nov,Dec,YTD\n"
    reading = read(tmp_path, text + f"2021,{','.join(cells[12:])},3%\n2020,{','.join(cells[:12])},9%\n", "M")
    np.testing.assert_allclose(reading.end, np.log1p(returns[:20] / 100).cumsum())
    assert reading.dates[-1] == np.datetime64("2021-08-31")


@pytest.mark.parametrize("names", [["Value", "Growth"], ["AAPL", "C", "LOW", "MSFT", "NVDA", "T", "XOM"]])
def test_a_fund_whose_name_is_a_known_word_is_not_preferred(names):
    wide = pd.DataFrame({name: bars(seed=seed).Close for seed, name in enumerate(names)})
    assert list_series(wide) == names
    assert read_history(wide, column=names[1], extreme="low").points is not None


def test_serial_dates_and_a_note_under_three_header_rows(tmp_path):
    rows = LAYOUTS["serial dates"].split("\n", 1)[1].replace("\n", ",seen\n")
    assert_weeks(read(tmp_path, "Price,High,Close,Note\nTicker,X,X,seen\nDate,,,\n" + rows))
