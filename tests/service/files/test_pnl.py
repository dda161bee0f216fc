from datetime import date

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
    with pytest.raises(FileError, match=r"\?pnl_column=2"):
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
