"""Definitions are only ever added, under the revisions of the prices, so that answers replay."""

from typing import Literal

from sqlalchemy.orm import Mapped, mapped_column

from service.platform.database.base import CreatedAt, Document, Table

Subject = Literal["curve", "instrument"]


class Definition(Table):
    """The terms of a curve or an instrument, from a revision on."""

    __tablename__ = "definitions"

    subject: Mapped[str] = mapped_column(primary_key=True)
    name: Mapped[str] = mapped_column(primary_key=True)
    revision: Mapped[int] = mapped_column(primary_key=True, index=True)
    terms: Mapped[Document]
    created_at: Mapped[CreatedAt]
