"""A day's wide row is read by a short cut, which must find what the full reader finds."""

import numpy as np
import pytest

from service.files import FileError, Limits, PriceOptions, feed, prices

ODD_CELLS = ["", "", "1.234", "12", "9999", "99999.99", "45123", "0", "0.00001", "007.5", "2024"]
ODD_LABELS = ["OPEN", "LOW", "Close", "Volume", "BRK.B", "^VIX", "EUR/USD", "S1", "ID", "Total", ""]


def absolute(symbol):
    return symbol == "S2"


def found(file):
    series = {s: (x.dates.tolist(), x.closes.tolist(), x.changes) for s, x in file.series.items()}
    return series, file.understood, file.notices, file.currencies


def test_the_short_cut_agrees_with_the_full_reader():
    rng, taken = np.random.default_rng(0), 0
    for _ in range(120):
        labels, cells = [f"S{n}" for n in range(30)], rng.lognormal(3, 2, 30).round(4).astype(str)
        cells[rng.choice(30, 3)] = rng.choice(ODD_CELLS, 3)
        if rng.random() < 0.4:
            labels[rng.integers(30)] = rng.choice(ODD_LABELS)
        first, end = rng.choice(["date", "Date", ""]), rng.choice(["\n", "\r\n"])
        content = f"{first},{','.join(labels)}{end}2024-03-08,{','.join(cells)}{end}".encode()
        arguments = content, PriceOptions(), Limits(), absolute
        if (quick := feed.read(*arguments)) is not None:
            assert found(quick) == found(prices.read(*arguments)), content
            taken += 1
    assert 50 < taken < 120


def test_a_day_that_does_not_exist_is_left_to_the_full_reader():
    content = f"date,{','.join(f'S{n}' for n in range(30))}\n2024-02-30{',1.5' * 30}".encode()
    assert feed.read(content, PriceOptions(), Limits(), absolute) is None
    with pytest.raises(FileError):
        prices.read(content, PriceOptions(), Limits(), absolute)
