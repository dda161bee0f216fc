"""Prices in a process's cache, as a daily feed extends them."""

import numpy as np
import psycopg

from service.platform.context import Context
from service.platform.database.engine import conninfo_of, open_engine
from service.platform.database.migrate import migrate
from service.platform.settings import Settings
from service.resources.prices.market_data import latest_revision
from service.resources.prices.reading import load, versions_at
from service.resources.prices.writing import store_prices
from varcore import PriceSeries


def test_a_feed_with_corrections_changes_no_series_that_was_read_before(database_url):
    migrate(engine := open_engine(conninfo_of(database_url)))
    context, rng, closes, read = Context(Settings(), engine), np.random.default_rng(0), [], []

    def at(revision, reader):
        with reader.transaction() as session:
            return load(session, reader.cache, versions_at(session, ["A"], revision))["A"]

    for step in range(200):
        row = rng.integers(len(closes)) if step % 90 == 89 else len(closes)
        closes[row : row + 1] = [rng.uniform(95, 105)]
        sent = PriceSeries([np.datetime64("2020-01-01") + row], [closes[row]])
        with context.transaction() as session:
            store_prices(session, context.cache, {"A": sent}, {}, dry_run=False)
            revision = latest_revision(session)
        read.append((revision, at(revision, context), list(closes)))
    for revision, series, then in read:
        assert series.closes.tolist() == then
        assert at(revision, Context(Settings(), engine)).closes.tolist() == then
    engine.dispose()
    with psycopg.connect(database_url) as connection:
        [(days,)] = connection.execute("SELECT cardinality(dates) FROM price_snapshots").fetchall()
    assert len(closes) - 128 < days <= len(closes)
