"""How much of a stored portfolio's limits an answer uses."""

from collections.abc import Iterable

from service.platform.database.base import Documents
from service.platform.errors import RequestError
from service.resources.portfolios.limits import bounds
from service.resources.var.funds import Fund
from service.resources.var.schemas import LimitState, LimitUse
from varcore.errors import InsufficientHistoryError
from varcore.notices import Notice

# By measure: its name, and the format of its figures.
_WORDING = {
    "var": ("VaR", ",.2f"),
    "es": ("ES", ",.2f"),
    "var_fraction": ("VaR as a share of NAV", ".2%"),
    "es_fraction": ("ES as a share of NAV", ".2%"),
    "var_ratio": ("VaR over the benchmark's", ".3g"),
}


def limit_use(limits: Documents, fund: Fund) -> tuple[list[LimitUse], list[Notice]]:
    """Each limit is checked at its own level, whichever levels were asked for."""
    uses, notices = [], []
    for bound in bounds(limits):
        if bound["horizon_days"] != fund.forecaster.horizon:
            continue
        try:
            value, limit = _value(fund, bound["measure"], bound["confidence"]), bound["limit"]
        except (InsufficientHistoryError, RequestError) as error:
            notices.append(unchecked(error))
            continue
        uses.append(LimitUse(**bound, value=value, use=value / limit, breached=value > limit))
    return uses, notices + breach_notices(uses)


def _value(fund: Fund, measure: str, confidence: float) -> float:
    risk = fund.risk.losses.risk(confidence)
    amount = risk.es if measure.startswith("es") else risk.var
    if measure in ("var", "es"):
        return amount
    if fund.nav is None:
        raise RequestError(f"the portfolio has no NAV as of {fund.risk.market.as_of}")
    if measure != "var_ratio":
        return amount / fund.nav
    if not fund.comparison or (ratio := fund.comparison.ratio(amount, confidence)) is None:
        raise RequestError("the benchmark has no VaR to compare with")
    return ratio


def unchecked(cause: Exception) -> Notice:
    return Notice("limit_unchecked", f"A limit was not checked: {cause}.")


def breach_notices(uses: Iterable[LimitUse | LimitState]) -> list[Notice]:
    notices = []
    for one in uses:
        if one.breached:
            name, form = _WORDING[one.measure]
            days = f" over {one.horizon_days} days" if one.horizon_days != 1 else ""
            message = f"{name} at {one.confidence}{days} is {one.value:{form}}, above its limit of"
            notices.append(Notice("limit_breached", f"{message} {one.limit:{form}}."))
    return notices


def any_breached(uses: list[LimitUse], notices: list[Notice]) -> bool | None:
    if any(one.breached for one in uses):
        return True
    return None if any(one.code == "limit_unchecked" for one in notices) else False
