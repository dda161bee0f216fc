"""The record of closes that were replaced."""

from datetime import date

from sqlalchemy import select
from sqlalchemy.orm import Session

from service.resources.prices.schemas import Correction
from service.resources.prices.tables import PriceBatch


def corrections_of(session: Session, series_id: int) -> list[Correction]:
    """By revision, then by date."""
    batches = session.scalars(
        select(PriceBatch).where(PriceBatch.series_id == series_id).order_by(PriceBatch.revision)
    )
    current: dict[date, float] = {}
    corrections = []
    for batch in batches:
        for day, close in zip(batch.dates.tolist(), batch.closes.tolist(), strict=True):
            if day in current:
                corrections.append(
                    Correction(
                        date=day,
                        close=close,
                        previous_close=current[day],
                        revision=batch.revision,
                        corrected_at=batch.created_at,
                    )
                )
            current[day] = close
    return corrections
