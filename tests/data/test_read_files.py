"""Encodings, names, and files that are packed, locked or damaged."""

import bz2
import io
import os
import zipfile

import pandas as pd
import pytest

from jaxlevy.data.reader import ReadError, list_series, read_history
from jaxlevy.data.reader.files import sources, text
from tests.data.price_files import BARS, assert_weeks, lines, read, warned

PLAIN = "Date,High,Close\n" + lines("{d:%F},{h},{c}")


@pytest.mark.parametrize(
    ("encoding", "header", "date"),
    [
        ("cp932", "日付,始値,高値,安値,終値", "{d:%Y/%m/%d}"),
        ("euc_jp", "年月日,始値（円）,高値（円）,安値（円）,終値（円）", "{d.year}年{d.month}月{d.day}日"),
        ("iso2022_jp", "日付,始値,高値,安値,終値", "{d:%F}"),
        ("gbk", "交易日期,开盘价,最高价,最低价,收盘价", "{d:%Y%m%d}"),
        ("big5", "日期,開盤價,最高價,最低價,收盤價", "{d:%F}"),
        ("euc_kr", "일자,시가,고가,저가,종가", "{d.year}년 {d.month}월 {d.day}일"),
        ("utf-8", "日期,开盘,最高,最低,收盘", "{d:%F}"),
    ],
)
def test_east_asian_files(tmp_path, encoding, header, date):
    reading = read(tmp_path, (f"{header}\n" + lines(date + ",{o},{h},{l},{c}")).encode(encoding))
    assert_weeks(reading)
    assert repr(header.split(",")[4]) in reading.facts["Values"]
    assert reading.warnings == ()


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        ("cp932", ["ひふみ投信", "野村世界債券"]),
        ("euc_jp", ["ひふみ投信", "野村世界債券"]),
        ("gbk", ["华夏成长混合", "易方达蓝筹"]),
        ("big5", ["台積電", "鴻海"]),
        ("euc_kr", ["삼성전자", "현대차"]),
        ("cp1251", ["Сбербанк", "Газпром"]),
        ("cp1252", ["Société Générale", "Größe"]),
    ],
)
def test_a_guessed_encoding_is_pointed_out(tmp_path, encoding, names):
    content = (f"Date,{','.join(names)}\n" + lines("{d:%F},{l},{c}")).encode(encoding)
    assert list_series(io.BytesIO(content)) == names
    assert warned(read(tmp_path, content, column=names[1]), "--encoding")
    assert not warned(read(tmp_path, content, column=names[1], encoding=encoding), "--encoding")
    with pytest.raises(ReadError, match=r"Several columns.*--encoding"):
        read(tmp_path, content)


@pytest.mark.parametrize("space", ["\xa0", "\u202f", " \u200b"])
def test_unusual_spaces_in_names(tmp_path, space):
    frame = pd.DataFrame({"Net Asset Value".replace(" ", space): BARS.Close, "Units": 5.5})
    frame["Fund"] = ["Fund A", f"Fund{space}A"] * 15
    for reading in (read_history(frame), read(tmp_path, frame.to_csv())):
        assert_weeks(reading, highs="Close")
        assert reading.name == "Fund A"


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
@pytest.mark.parametrize("header", ["Adj\xa0Close", "Close\xa0", "Closing\xa0price\xa0(EUR)"])
def test_a_no_break_space_in_a_header(tmp_path, encoding, header):
    content = f"Date,{header},Units\n" + lines("{d:%F},{c},5.5")
    assert_weeks(read(tmp_path, content.encode(encoding)), highs="Close")


@pytest.mark.parametrize("level", [1, 5, 9])
def test_bzip2(tmp_path, level):
    packed = bz2.compress(PLAIN.encode(), level)
    assert_weeks(read(tmp_path, packed))
    with pytest.raises(ReadError, match="damaged"):
        read(tmp_path, packed[:20] + bytes(30) + packed[50:])


@pytest.mark.parametrize(("offset", "value", "message"), [(8, 1, "password"), (10, 9, "Deflate64")])
def test_a_zip_that_cannot_be_opened(tmp_path, offset, value, message):
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w") as file:
        file.writestr("a.csv", PLAIN)
    content = bytearray(archive.getvalue())
    content[content.index(b"PK\x01\x02") + offset] = value  # the flags, or the method, in the directory
    with pytest.raises(ReadError, match=f"{message}.*Unpack it"):
        read(tmp_path, bytes(content))


def failing(error):
    def fail(*_):
        raise error

    return fail


def test_a_panic_in_calamine_is_an_error_but_an_interrupt_is_not(tmp_path, monkeypatch):
    panic = type("PanicException", (BaseException,), {})
    monkeypatch.setattr(sources, "read_sheets", failing(panic("index out of bounds")))
    with pytest.raises(ReadError, match=r"damaged.*out of bounds"):
        read(tmp_path, b"\xd0\xcf\x11\xe0")
    monkeypatch.setattr(sources, "read_sheets", failing(KeyboardInterrupt()))
    with pytest.raises(KeyboardInterrupt):
        read(tmp_path, b"\xd0\xcf\x11\xe0")


def test_running_out_of_memory(tmp_path, monkeypatch):
    monkeypatch.setattr(text, "split", failing(MemoryError()))
    with pytest.raises(MemoryError, match="not enough memory to read the table"):
        read(tmp_path, PLAIN)


def test_a_file_name_that_is_not_utf8():
    file = io.BytesIO(PLAIN.encode())
    file.name = os.fsdecode(b"caf\xe9.csv")
    assert read_history(file).name == r"caf\xe9"


@pytest.mark.parametrize("control", ["\x1b[2J", "\x07", "\x9b", "\u202e", "\x08"])
def test_control_characters_are_spelled_out(tmp_path, control):
    reading = read(tmp_path, f"Date,Alpha{control}Beta\n" + lines("{d:%F},{c}"))
    assert reading.name.startswith("Alpha\\")
    for short in (False, True):
        assert reading.describe(short).replace("\n", "").isprintable()
