"""How much of a stored portfolio's limits an answer uses."""

from service.platform.database.base import Documents
from service.resources.var.schemas import LimitUse
from varcore.errors import InsufficientHistoryError
from varcore.notices import Notice
from varcore.risk.losses import LossDistribution


def limit_use(
    limits: Documents, losses: LossDistribution, horizon_days: int
) -> tuple[list[LimitUse], list[Notice]]:
    """Each limit is checked at its own level, whichever levels were asked for."""
    uses, notices = [], []
    for limit in limits:
        if limit["horizon_days"] != horizon_days:
            continue
        try:
            risk = losses.risk(limit["confidence"])
        except InsufficientHistoryError as error:
            notices.append(Notice("limit_unchecked", f"A limit was not checked: {error}."))
            continue
        uses += [
            LimitUse(
                measure=measure,
                confidence=risk.confidence,
                limit=limit[measure],
                value=value,
                use=value / limit[measure],
                breached=value > limit[measure],
            )
            for measure, value in (("var", risk.var), ("es", risk.es))
            if limit[measure] is not None
        ]
    notices += [
        Notice(
            "limit_breached",
            f"{'VaR' if one.measure == 'var' else 'ES'} at {one.confidence} is {one.value:,.2f}, "
            f"above its limit of {one.limit:,.2f}.",
        )
        for one in uses
        if one.breached
    ]
    return uses, notices


def any_breached(uses: list[LimitUse], notices: list[Notice]) -> bool | None:
    if any(one.breached for one in uses):
        return True
    return None if any(one.code == "limit_unchecked" for one in notices) else False
