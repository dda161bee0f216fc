"""Prices are only ever added: a series is its batches, with later revisions winning."""

from datetime import date

from sqlalchemy import ForeignKey, Sequence
from sqlalchemy.orm import Mapped, mapped_column

from service.platform.database.arrays import DateColumn, FloatColumn
from service.platform.database.base import CreatedAt, Document, Documents, Id, Table
from varcore.numerics.arrays import DateArray, FloatArray

# One number per upload, across all series, so that one number pins the prices of any book.
REVISIONS = Sequence("price_revisions", metadata=Table.metadata)


class _Terms:
    currency: Mapped[str | None]
    pair: Mapped[str | None]
    changes: Mapped[str] = mapped_column(default="log")
    retired: Mapped[bool] = mapped_column(default=False)
    implied_volatility: Mapped[Document | None]
    proxy: Mapped[str | None]
    actions: Mapped[Documents | None]


class Series(_Terms, Table):
    """As it now stands. `revision` is of the last change to its prices or its terms."""

    __tablename__ = "series"

    id: Mapped[Id]
    symbol: Mapped[str] = mapped_column(unique=True)
    first: Mapped[date]
    last: Mapped[date]
    observations: Mapped[int]
    first_revision: Mapped[int]
    revision: Mapped[int]
    created_at: Mapped[CreatedAt]


class SeriesTerms(_Terms, Table):
    """A series' terms from a revision on. They can be declared before its first price."""

    __tablename__ = "series_terms"

    symbol: Mapped[str] = mapped_column(primary_key=True)
    revision: Mapped[int] = mapped_column(primary_key=True, index=True)
    created_at: Mapped[CreatedAt]


class PriceSnapshot(Table):
    """All of a series' closes at one revision, so that a read need not merge every batch.

    It only saves time, and is replaced now and then. Earlier revisions are read from the batches.
    """

    __tablename__ = "price_snapshots"

    series_id: Mapped[int] = mapped_column(ForeignKey(Series.id), primary_key=True)
    revision: Mapped[int]
    dates: Mapped[DateArray] = mapped_column(DateColumn)
    closes: Mapped[FloatArray] = mapped_column(FloatColumn)


class PriceBatch(Table):
    """The closes that one upload added to a series or changed in it."""

    __tablename__ = "price_batches"

    series_id: Mapped[int] = mapped_column(ForeignKey(Series.id), primary_key=True)
    revision: Mapped[int] = mapped_column(primary_key=True, index=True)
    dates: Mapped[DateArray] = mapped_column(DateColumn)
    closes: Mapped[FloatArray] = mapped_column(FloatColumn)
    created_at: Mapped[CreatedAt]
