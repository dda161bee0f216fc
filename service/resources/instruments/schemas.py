"""Definitions on the wire."""

import datetime
from typing import Annotated

from pydantic import BaseModel, Field

from service.platform.web.fields import Input, NoticeAnswer
from varcore.book.instruments.definitions import Bond, FxForward, Option, Swap
from varcore.market.curves import CurveDefinition


class RevisionQuery(Input):
    revision: int | None = Field(None, ge=1, lt=2**63, description="As it stood at this revision.")


class _Stored(BaseModel):
    revision: int = Field(description="Of its last change, in the sequence that prices share.")
    created_at: datetime.datetime


class CurveAnswer(CurveDefinition, _Stored):
    name: str


class _StoredInstrument(_Stored):
    symbol: str
    warnings: list[NoticeAnswer] = Field([], description="Only in the answer to a PUT.")


class OptionAnswer(Option, _StoredInstrument):
    pass


class BondAnswer(Bond, _StoredInstrument):
    pass


class SwapAnswer(Swap, _StoredInstrument):
    pass


class FxForwardAnswer(FxForward, _StoredInstrument):
    pass


InstrumentAnswer = Annotated[
    OptionAnswer | BondAnswer | SwapAnswer | FxForwardAnswer, Field(discriminator="kind")
]
