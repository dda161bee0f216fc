import pytest

from service.files import FileError, PositionOptions, read_positions
from varcore import Position


def read(text, **options):
    return read_positions(text.encode(), PositionOptions(**options))


def held(text, **options):
    return read(text, **options).positions


@pytest.mark.parametrize(
    "text",
    [
        "symbol,value\nAAPL,1234.5\nNA,-500\n",
        ",symbol,value\n0,AAPL,1234.5\n1,NA,-500\n",
        "Holdings\nAccount,12345\nAs of,31/01/2024\n\nName,Ticker,Price,Market Value (USD)\n"
        'Apple,AAPL,3,"$1,234.50"\nNational,NA,4,($500.00)\nTotal,,,734.50\n\nSource: the bank\n',
        "Wertpapier;Marktwert in EUR\nAAPL;1.234,50\nNA;500,00-\nSumme;734,50\n",
        "ticker\tside\texposure\nAAPL\tLong\t1234.5\nNA\tShort\t500\n",
        "ticker,L/S,exposure\nAAPL,L,1234.5\nNA,S,-500\n",
        "股票代码,市值\nAAPL,1234.5\nNA,-500\n",
    ],
)
def test_a_book_is_read_in_any_dress(text):
    assert held(text) == [Position("AAPL", value=1234.5), Position("NA", value=-500)]


def test_symbols_stay_as_written():
    symbols = ["0700", "NAN", "NULL", "SUM", "MAX", "1E5", "EUR/USD", "SPX Index", "TotalEnergies"]
    text = "symbol,qty\n" + "".join(f"{symbol},1\n" for symbol in symbols)
    assert held(text) == [Position(symbol, quantity=1) for symbol in symbols]


def test_rows_may_be_sized_in_different_ways():
    assert held("symbol,value,quantity,weight\nA,5,,\nB,,6,\nC,,,0.5\n") == [
        Position("A", value=5),
        Position("B", quantity=6),
        Position("C", weight=0.5),
    ]


@pytest.mark.parametrize(
    ("text", "option", "position"),
    [
        ("symbol,shares,value\nA,2,50\n", {"quantity_column": "shares"}, Position("A", quantity=2)),
        ("A,50\n", {"value_column": "2"}, Position("A", value=50)),
        ("symbol,size\nA,50\n", {"value_column": "size"}, Position("A", value=50)),
        ("symbol,weight\nA,50\n", {"weight_unit": "percent"}, Position("A", weight=0.5)),
        ("symbol,weight %\nA,1\n", {"weight_unit": "fraction"}, Position("A", weight=1)),
    ],
)
def test_a_doubtful_size_is_asked_and_the_named_option_settles_it(text, option, position):
    (name,) = option
    with pytest.raises(FileError, match=rf"\?{name}="):
        read(text)
    assert held(text, **option) == [position]


@pytest.mark.parametrize(
    "text",
    [
        "symbol,weight\nA,60%\nB,40 %\n",
        "symbol,Weight (%)\nA,60\nB,40\n",
        "symbol,weight\nA,.6\nB,.4",
    ],
)
def test_weights_become_fractions(text):
    assert held(text) == [Position("A", weight=0.6), Position("B", weight=0.4)]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("symbol,value\nA,1\nB,\n", "line 3, column 2.*has no value"),
        ("symbol,value\nA,1\nSPX Index,n/a\n", "line 3, column 2.*has no value"),
        ("symbol,value\nA,tbd\nB,1\n", "line 2, column 2.*not a number"),
        ("symbol,value\nA,1\n,2\nB,3\n", "line 3, column 1"),
        ("symbol,value\nA,1,234.50\n", "line 2, column 3.*beyond"),
        ("symbol,side,value\nA,long,-1\n", "line 2, column 2.*negative"),
        ("symbol,side,value\nA,flat,1\n", "neither long nor short"),
        ("date,symbol,value\n2024-01-02,A,1\n2024-01-03,A,1\n", "one day's positions"),
        ("symbol,value\n", "no positions"),
    ],
)
def test_a_position_is_never_lost_or_doubled_in_silence(text, cause):
    with pytest.raises(FileError, match=cause):
        read(text)


def test_values_in_several_currencies_are_reported():
    file = read("symbol,currency,value\nA,USD,1\nB,JPY,100\n")
    assert [notice.code for notice in file.notices] == ["mixed_currencies"]


def codes(text, **options):
    return [notice.code for notice in read(text, **options).notices]


@pytest.mark.parametrize(
    ("header", "options"),
    [
        ("symbol,quantity,multiplier,group", {}),
        ("Future,Contracts,Contract Size,Desk", {}),
        ("Ticker,Qty,Point Value (USD),Strategy", {}),
        ("symbol,qty,x,y", {"multiplier_column": "x", "group_column": "4"}),
    ],
)
def test_multipliers_and_groups_are_read(header, options):
    text = f'{header}\nCL,-2,"1,000.0",Energy\nES,3,50,NA\nA,7,1,\n'
    assert held(text, **options) == [
        Position("CL", quantity=-2, multiplier=1000, group="Energy"),
        Position("ES", quantity=3, multiplier=50, group="NA"),
        Position("A", quantity=7, multiplier=1),
    ]
    assert not codes(text, **options)


@pytest.mark.parametrize(
    ("text", "code"),
    [
        ("symbol,value,multiplier\nES,5000,50\n", "multiplier_ignored"),
        ("symbol,qty,multiplier\nES,1,50\nCL,1,#N/A\n", "multiplier_missing"),
        ("symbol,qty,lot size\nES,1,50\n", "multiplier_missing"),
        ("symbol,contracts\nES,1\n", "multiplier_missing"),
        ("symbol,qty,sector,desk\nES,1,a,b\n", "group_assumed"),
    ],
)
def test_a_multiplier_or_group_that_is_not_used_is_reported(text, code):
    assert codes(text) == [code]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("symbol,qty,multiplier\nES,1,0\n", "line 2, column 3.*positive"),
        ("symbol,qty,contract size\nCL,1,1000 bbl\n", "line 2, column 3.*not a number"),
        ("symbol,qty,contract size,point value\nZC,1,5000,50\n", r"\?multiplier_column="),
    ],
)
def test_a_doubtful_multiplier_is_refused(text, cause):
    with pytest.raises(FileError, match=cause):
        read(text)
