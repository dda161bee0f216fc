import re
from datetime import date

import numpy as np
import pytest

from service.files import FileError, PnlOptions, PnlRow, read_pnl


def read(text, **options):
    return read_pnl(text.encode(), PnlOptions(**options))


def amounts(text, **options):
    return [day.pnl for day in read(text, **options).days]


@pytest.mark.parametrize(
    ("cell", "amount"),
    [
        ("(1,234.50)", -1234.5),
        ("($1,234.50)", -1234.5),
        ("$(1,234.50)", -1234.5),
        ("$ (1,234.50) ", -1234.5),
        ("-$1,234.50", -1234.5),
        ("$-1,234.50", -1234.5),
        ("1.234,50-", -1234.5),
        ("\u22121\u202f234,50 €", -1234.5),
        ("(1.234,50 €)", -1234.5),
        ("CHF -1'234.50", -1234.5),
        ("+12,34,567.5", 1234567.5),
        ("1,234,567", 1234567),
        ("-1,5E+03", -1500),
    ],
)
def test_amounts_are_read_as_accountants_write_them(cell, amount):
    assert amounts(f'date,pnl\n2024-01-02,"{cell}"\n') == [amount]


@pytest.mark.parametrize(
    "cell", ["(-5)", "(5", "--5", "5 CR", "1.2M", "1,23,4", "5%", "inf", "2e18"]
)
def test_a_doubtful_amount_is_refused_with_its_place(cell):
    with pytest.raises(FileError, match="line 3, column 2"):
        read(f'date,pnl\n2024-01-02,1.5\n2024-01-03,"{cell}"\n')


def test_whole_amounts_with_a_comma_need_evidence_or_an_option():
    text = 'date,pnl\n2024-01-02,"(1,234)"\n2024-01-03,"12,500"\n'
    with pytest.raises(FileError, match=r"\?decimal=point"):
        read(text)
    assert amounts(text, decimal="point") == [-1234, 12500]
    assert amounts(text + "2024-01-04,950\n") == [-1234, 12500, 950]


def test_actual_and_hypothetical_are_told_from_each_other_and_from_running_totals():
    file = read(
        "Desk report\n\nCOB Date,Cumulative P&L,Clean P&L,Actual P&L,VaR\n"
        "2024-01-03,3,,2,9\n2024-01-02,1,-4,1,9\nTotal,,-4,3,\n"
    )
    assert file.days == [PnlRow(date(2024, 1, 2), 1, -4), PnlRow(date(2024, 1, 3), 2, None)]
    assert not file.notices


@pytest.mark.parametrize("header", ["YTD P&L", "Loss", "NAV", "Return", "Close", "P&L %"])
def test_a_column_that_may_not_be_daily_pnl_must_be_confirmed(header):
    text = f"date,{header}\n2024-01-02,5\n"
    with pytest.raises(FileError, match=r"\?pnl_column="):
        read(text)
    assert amounts(text, pnl_column="2") == [5]


def test_one_of_several_books_must_be_chosen():
    text = "date,Rates PnL,Credit PnL\n2024-01-02,5,6\n"
    with pytest.raises(FileError, match=r"'Credit PnL'\) with \?pnl_column= "):
        read(text)
    assert amounts(text, pnl_column="credit pnl") == [6]


def test_two_amounts_for_one_day_are_refused():
    with pytest.raises(FileError, match=r"2024-01-02.*line 2.*line 3"):
        read("date,pnl\n2024-01-02,5\n2024-01-02,6\n")


@pytest.mark.parametrize(
    ("text", "code"),
    [
        ("date,pnl\n2024-01-02,5\n2024-01-03, $ -  \n", "days_skipped"),
        ("date,P&L ($000)\n2024-01-02,5\n", "scaled_amounts"),
        ("In thousands of euros\ndate,pnl\n2024-01-02,5\n", "scaled_amounts"),
        ("date,pnl\n2024-01-02,5\n,5\n", "rows_ignored"),
        ("date,pnl\nYesterday,-9\n2024-01-02,5\n", "rows_ignored"),
    ],
)
def test_what_is_skipped_or_may_be_scaled_is_reported(text, code):
    file = read(text)
    assert [day.pnl for day in file.days] == [5]
    assert [notice.code for notice in file.notices] == [code]


def test_amounts_in_two_currencies_are_refused():
    with pytest.raises(FileError, match="mixes"):
        read("date,pnl\n2024-01-02,$5\n2024-01-03,€6\n")


def days(header, *rows):
    """One day for each of `rows`, from 2 January; a row with several lines repeats its day."""
    lines = [
        f"2024-01-{day:02},{line}" for day, row in enumerate(rows, 2) for line in row.split("\n")
    ]
    return "\n".join([f"date,{header}", *lines])


@pytest.mark.parametrize(
    "text",
    [
        days("symbol,pnl", "A,500\nB,-80", "A,-1400\nB,89.5"),
        days("code,pnl", "7203,210\n6758,210", "7203,-1310.5"),
        days("symbol,pnl", "A,500\nB,-80\nTotal,420", "A,-1400\nB,89.5\nTotal,-1310.5"),
        days("symbol,pnl", "A,500\nB,-80\n,420", "A,-1400\nB,89.5\nTOTAL,-1310.5"),
        days("symbol,pnl", "A,500\nTOTAL,-80", "A,-1300\n,-10.5"),
        days("symbol,pnl", "A,500\nA,500\nB,-80", "A,-1310.5"),
        days("account,symbol,pnl", "1,A,210\n2,A,210", "1,A,-1310.5"),
        days("symbol,level,pnl", "A,Summary,400\nA,Lot,400\nB,Summary,20", "A,Summary,-1310.5"),
        days("symbol,ccy,P&L (USD)", "A,USD,500\nB,JPY,-80", "A,USD,-1310.5"),
        days(
            "Symbol,TradePnl,HeldPnl,Fees,Total",
            "A,1,500,-1,500\nB,0,-80,0,-80",
            "A,0,-1310,-0.5,-1310.5",
        ),
        days(
            "unrealized_daily_pnl,realised_daily_pnl,daily_pnl", "400,20,420", "-1300,-10.5,-1310.5"
        ),
        days("Rates P&L,Credit P&L,Firm P&L", "400,20,420", "-1300,-10.5,-1310.5"),
        days("A,B,Total", "400,20,420", "-1300,-10.5,-1310.5"),
        days("Start NAV,P&L,End NAV", "9000,420,9420", "9420,-1310.5,8109.5"),
        days("amount", "420", "-1310.5"),
    ],
    ids=range(15),
)
def test_the_days_pnl_is_the_sum_of_its_parts_and_never_of_their_total_too(text):
    assert amounts(text) == [420, -1310.5]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (days("symbol,pnl", "A,5\nA,6\nB,1"), "'A' has two rows"),
        (days("symbol,pnl", "A,5\nB,6\nTotal,20"), "add up to 11.00.*20.00"),
        (days("symbol,ccy,pnl", "A,USD,5\nB,JPY,600"), "cannot be added up"),
        (days("desk,pnl", "Rates,5\nCredit,6"), r"\?symbol_column= "),
    ],
)
def test_parts_that_may_not_be_added_are_refused(text, cause):
    with pytest.raises(FileError, match=cause):
        read(text)


def test_a_row_of_totals_that_adds_up_the_dates_too_is_no_day():
    rows = "".join(f"A,202403{day},{day}\n" for day in range(11, 16))
    assert amounts(f"Book,Date,PnL\n{rows}Total,101201565,65\n") == [11, 12, 13, 14, 15]


def test_a_day_with_a_part_missing_is_skipped_and_any_column_may_name_the_parts():
    file = read(days("desk,pnl", "Rates,5\nCredit,6", "Rates,5\nCredit,"), symbol_column="desk")
    assert [day.pnl for day in file.days] == [11]
    assert "2024-01-03" in file.notices[-1].message


@pytest.mark.parametrize("header", ["Total", "Value", "NAV", "Balance", "Cumulative P&L"])
@pytest.mark.parametrize("start", [50_000, 0])
def test_a_balance_is_not_pnl_and_the_example_gives_its_changes(header, start):
    text = days(header, *(str(start + total) for total in (0, 420, -890.5, -815.25)))
    with pytest.raises(FileError, match=r"^[^?]*\?balance_column=\S.*\?pnl_column= "):
        read(text)
    assert amounts(text, balance_column="2") == [420, -1310.5, 75.25]


def test_no_balance_is_offered_beside_deposits():
    text = days("Starting Value,Deposits,Ending Value", "9000,500,9520", "9520,0,9100")
    with pytest.raises(FileError) as refusal:
        read(text)
    assert not re.search(r"\?\w+=\S", str(refusal.value))


def test_a_change_is_of_one_day_and_a_total_for_the_year_starts_afresh():
    text = "date,YTD\n2023-12-28,90\n2023-12-29,100\n"
    text += "2024-01-02,7\n2024-01-03,\n2024-01-04,9\n2024-01-31,1"
    assert amounts(text, balance_column="YTD") == [10, 7]


def test_a_running_total_under_the_header_of_pnl_is_asked():
    steps = np.random.default_rng(0).normal(0, 100, 30).round(2)
    assert amounts(days("P&L", *map(str, steps))) == steps.tolist()
    text = days("P&L", *map(str, steps.cumsum().round(2)))
    with pytest.raises(FileError, match="running total"):
        read(text)
    assert [notice.code for notice in read(text, pnl_column="2").notices] == ["pnl_scale"]


DAILY, RUNNING = [120.5, -80.25, 40, -10], [120.5, 40.25, 80.25, 70.25]


def four_days(header, rows):
    """`rows` are those of each day, with `pnl`, `rest` (5 less) and `total` to be filled in."""
    days = [
        f"2024-03-{11 + n},{row.format(pnl=pnl, rest=pnl - 5, total=total, nav=total + 9000)}"
        for n, (pnl, total) in enumerate(zip(DAILY, RUNNING, strict=True))
        for row in rows.split()
    ]
    return "\n".join([f"Date,{header}", *days]).encode()


@pytest.mark.parametrize(
    ("header", "rows"),
    [
        ("Day P&L,Total P&L", "{pnl},{total}"),
        ("Change,P&L", "{pnl},{total}"),
        ("Benchmark P&L,Fund", "{rest},{pnl}"),
        ("FX P&L", "{pnl}"),
        ("Account,PnL", "U1,{rest} U2,5 All,{pnl}"),
        ("Symbol,PnL", "AAA,{rest} BBB,5 Portfolio,{pnl}"),
        ("Symbol,PnL", "AAA,{rest} ALL,5"),
    ],
)
def test_the_days_pnl_is_told_from_what_adds_it_up(header, rows):
    assert [day.pnl for day in read_pnl(four_days(header, rows), PnlOptions()).days] == DAILY


@pytest.mark.parametrize(
    ("header", "rows", "cause"),
    [
        ("Total P&L", "{nav}", "running total"),
        ("equity,profit_loss", "{nav},{total}", "no column is headed as the day's"),
        ("Cost Basis,Market Value,Gain/Loss", "9000,{nav},{total}", "no column is headed as the"),
        ("Cash Balance", "{nav}", "actual P&L; send each day's"),
        ("Day P&L,Total P&L", "{pnl},700", "several columns"),
        ("Open P&L", "{total}", "only a part"),
        ("Price P&L,Carry", "{rest},5", "only a part"),
        ("Symbol,Type,Profit", "AAA,buy,{rest} BBB,sell,5", "list of trades"),
    ],
)
def test_what_is_not_the_whole_of_one_day_is_refused(header, rows, cause):
    with pytest.raises(FileError, match=cause):
        read_pnl(four_days(header, rows), PnlOptions())


def test_subtotals_among_the_days_are_left_out():
    content = b"Date,P&L\n2024-02-28,5\n2024-02-29,-3\nFeb Total,2\n2024-03-01,4\nMar Total,4\n"
    assert [day.pnl for day in read_pnl(content, PnlOptions()).days] == [5, -3, 4]


def test_weekly_amounts_are_named():
    content = b"Date,P&L\n2024-03-01,12\n2024-03-08,-8\n2024-03-15,4\n"
    assert [one.code for one in read_pnl(content, PnlOptions()).notices] == ["not_daily"]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("date,pnl\n2024-03-11,310\n2024-03-12,-999999\n2024-03-13,-90\n", "missing value"),
        ("date,pnl,note\n2024-03-27,31,\n2024-03-28,-9,\n2024-03-31,22,Month total\n", "one day's"),
        ("date,text,pnl\n2024-03-08,Brought forward,900\n2024-03-11,Trading,31\n", "one day's"),
        ("Entry time,Exit time,Profit\n2024-03-11,2024-03-12,500\n", "list of trades"),
        (
            "Symbol,Date Acquired,Gain/Loss\nOAK,2022-01-12,50\nELM,2023-02-15,-9\n",
            "list of trades",
        ),
        (
            "Time,Deal,Type,Profit\n2024-03-11,71,sell,120\n2024-03-12,75,buy,-60\n",
            "list of trades",
        ),
        ("Date,Net Flow\n2024-03-11,310\n2024-03-12,-420\n", "no column is headed"),
        ("Date,Close,Change\n2024-03-11,50.3,0.3\n2024-03-12,50,-0.3\n", "no column is headed"),
        ("Date,Realized P&L,Unrealized P&L\n2024-03-11,5,310\n", "each a part"),
    ],
)
def test_amounts_that_are_not_a_days_profit_are_refused(text, cause):
    with pytest.raises(FileError, match=cause):
        read(text)


def test_parts_in_several_currencies_are_added_up_in_the_base():
    text = (
        "Date,Symbol,Ccy,P&L Local,P&L Base\n2024-03-11,OAK,USD,20,20\n2024-03-11,ELM,JPY,1500,10\n"
    )
    assert amounts(text) == [30]


def test_a_week_of_amounts_that_hardly_move_is_doubted():
    rows = (f"2024-03-{11 + day},{15000 + 100 * day}\n" for day in range(5))
    assert [one.code for one in read("date,pnl\n" + "".join(rows)).notices] == ["pnl_scale"]


@pytest.mark.parametrize("clock", ["15:00", "18:30", "23:00"])
def test_the_time_zone_in_a_refusal_gives_the_markets_days(clock):
    text = "date,pnl\n" + "".join(f"2024-03-{10 + n}T{clock}:00Z,{(-2) ** n}\n" for n in range(5))
    with pytest.raises(FileError) as refusal:
        read(text)
    zone = re.search(r"\?time_zone=([^,]+)", str(refusal.value))[1]
    assert [day.date.day for day in read(text, time_zone=zone).days] == [11, 12, 13, 14, 15]


def test_a_total_is_not_preferred_to_the_net_figure_after_it():
    text = "date,trading_pnl,holding_pnl,total_pnl,net_pnl\n2024-01-02,5,7,12,9\n"
    with pytest.raises(FileError, match=r"total_pnl.*net_pnl"):
        read(text)


def test_returns_do_not_pass_for_money():
    rows = "2024-01-02,0.0042\n2024-01-03,-0.0091\n2024-01-04,0.0013\n"
    with pytest.raises(FileError, match="not headed as P&L"):
        read(f"date,0\n{rows}")
    assert [one.code for one in read(f"date,pnl\n{rows}").notices] == ["pnl_scale"]


def test_the_value_beside_the_cash_is_not_offered_as_the_balance():
    with pytest.raises(FileError) as refusal:
        read("date,value,cash\n2024-01-02,900,100\n2024-01-03,510,500\n")
    assert "balance_column" not in str(refusal.value)


def test_a_report_in_columns_of_fixed_width_is_read():
    text = "Trade Date         P&L\n02 Jan 2024   1,200.50\n03 Jan 2024   (300.25)\n"
    assert amounts(text) == [1200.5, -300.25]
