"""This module translates Japanese, Chinese and Korean headers. They have no spaces, so terms are sought in them."""

import re
import unicodedata

_TERMS = {
    "date": "日付 年月日 基準日 取引日 日時 日期 交易日 交易日期 净值日期 淨值日期 날짜 일자 기준일 기준일자 거래일",
    "time": "時刻 時間 时间 시간",
    "close": "終値 引値 收盘 收盘价 收盤 收盤價 收市 收市價 收市价 종가",
    "last": "現在値 最新价 最新價 현재가",
    "nav": "基準価額 基準価格 净值 单位净值 淨值 單位淨值 기준가 기준가격",
    "price": "価格 株価 价格 價格 가격",
    "return": "リターン 収益率 騰落率 收益率 回报率 報酬率 수익률",
    "high": "高値 最高 最高值 最高价 最高價 고가 최고가",
    "low": "安値 最低 最低值 最低价 最低價 저가 최저가",
    "open": "始値 寄付 开盘 开盘价 開盤 開盤價 開市 開市價 시가",
    "adj": "調整後 調整済 調整済み 調整値 修正 复权 前复权 后复权 復權 還原 수정",
    "change": "前日比 変化率 涨跌 涨跌幅 涨跌额 漲跌 漲跌幅 漲跌價差 日增长率 대비 전일비 등락률 변동",
    "volume": "出来高 売買高 売買代金 純資産総額 成交量 成交额 成交金额 "
    "成交金額 成交股數 成交筆數 换手率 거래량 거래대금 시가총액",
    "previous": "前日 前收盘 前收盘价 昨收 전일",
    "dividend": "分配金 配当 分红 股息 배당금 분배금",
    "code": "銘柄コード 銘柄名 ファンド名 代码 股票代码 证券代码 基金代码 名称 代號 名稱 종목코드 종목명",
    "quarter": "四半期 季度 분기",
}
_WHOLE_HEADERS = {"year": "年 年度 年份 년 연도", "month": "月 月份 年月 월", "day": "日 일"}
_ENGLISH = {
    term: word for word, terms in (*_TERMS.items(), *_WHOLE_HEADERS.items()) for term in terms.split()
}
_LONGEST_FIRST = sorted(" ".join(_TERMS.values()).split(), key=len, reverse=True)
_TERM = re.compile("|".join(_LONGEST_FIRST))


def in_english(text: str) -> str:
    """Return the text with its known terms as English words, and its full-width letters and brackets as plain ones."""
    if text.isascii():
        return text
    plain = unicodedata.normalize("NFKC", text)
    return _ENGLISH.get(plain) or _TERM.sub(lambda term: f" {_ENGLISH[term[0]]} ", plain)
