"""VaR on the wire."""

import datetime
from typing import Annotated, Any, Literal, Self
from uuid import UUID

from pydantic import Field, model_validator

from service.platform.web.fields import (
    Answer,
    Confidences,
    Date,
    Horizon,
    Input,
    Label,
    Name,
    NoticeAnswer,
    SpecInput,
    Tag,
    at_most,
)
from service.platform.web.paging import Paging
from service.platform.web.problems import Problem
from service.resources.models.schemas import FitReference
from service.resources.portfolios.schemas import (
    BaseCurrency,
    BookRequest,
    Measure,
    Nav,
    Positions,
    TimeDecay,
)
from varcore import Spec


class ModelChoice(Input):
    """With neither `model` nor `spec`, the preset `default` applies."""

    model: Name | None = Field(None, description="A named model, filtered forward to `as_of`.")
    spec: SpecInput | None = None
    confidence: Confidences = Field([0.99])

    @model_validator(mode="after")
    def _names_one_model(self) -> Self:
        if self.model is not None and self.spec is not None:
            raise ValueError('send "model" or "spec", not both')
        return self


class VarOptions(ModelChoice):
    as_of: Date | None = Field(
        None,
        description="The default is the last day on which every series has a price, or on the "
        "calendar book half of the book.",
    )
    horizon_days: Horizon = 1
    time_decay: TimeDecay = True
    contributions: bool = Field(False, strict=True, description="Say where the risk sits.")
    group_by: Tag | None = Field(
        None,
        description="Total `groups` by this tag. It implies `contributions`.",
    )
    worst_scenarios: int = Field(0, strict=True, ge=0, le=100, description="List this many.")
    benchmark: Name | None = Field(
        None, description="A portfolio, which is scaled to the NAV. The default is the stored one."
    )
    what_if: bool = Field(
        False, strict=True, description="Never official. Always so with the scope `check`."
    )


class FundRequest(BookRequest):
    nav: Nav | None = Field(
        None, strict=True, description="Net asset value. The default is the stored portfolio's."
    )


class VarRequest(VarOptions, FundRequest):
    trades: Positions | None = Field(
        None, description="The results are then those of the book after these positions are added."
    )


class BatchRequest(VarOptions):
    portfolios: Annotated[
        list[Name | FundRequest],
        Field(
            min_length=1,
            fail_fast=True,
            description='Stored portfolios by name, or `{"positions": ...}`.',
        ),
        at_most("max_batch_portfolios"),
    ]
    currency: BaseCurrency = None


class Contribution(Answer):
    """`var` and `es` add up to the book's."""

    symbol: str
    value: float
    var: float
    es: float
    marginal_var: float = Field(
        description="For one more unit of money; for a series in absolute changes, for one more "
        "unit of money per point; for an instrument, for one more unit of its underlying or face."
    )
    standalone_var: float


class GroupContribution(Answer):
    group: str | None = Field(description="Null gathers the positions with no group.")
    value: float
    var: float
    es: float
    standalone_var: float | None = Field(None, description="If nothing else were held.")


class MemberContribution(Answer):
    """`var` and `es` add up to the parent's."""

    portfolio: str | None = Field(description="Null is the request's `trades`.")
    value: float
    var: float
    es: float
    standalone_var: float = Field(description="The member alone, on the parent's scenarios.")


class RiskAnswer(Answer):
    """In money, and positive for a loss."""

    confidence: float
    var: float
    es: float
    var_standard_error: float | None = Field(description="Of Monte Carlo; null if not simulated.")
    es_standard_error: float | None
    var_fraction: float | None = Field(None, description="Of the NAV, if there is one.")
    es_fraction: float | None = None
    relative_var: float | None = Field(None, description="Of the book less its benchmark.")
    var_ratio: float | None = Field(None, description="The book's VaR over its benchmark's.")
    tracking_error: float | None = Field(
        None, description="The volatility of the book less its benchmark: of the NAV, for a year."
    )
    incremental_var: float | None = Field(None, description="With `trades`: after less before.")
    incremental_es: float | None = None
    contributions: list[Contribution] | None = None
    groups: list[GroupContribution] | None = None
    members: list[MemberContribution] | None = None
    diversification_benefit: float | None = Field(
        None, description="The sum of the standalone VaRs, less the book's."
    )


class LimitUse(Answer):
    measure: Measure
    confidence: float
    horizon_days: int | None = Field(None, description="Where null, that of the answer.")
    limit: float
    value: float
    use: float = Field(description="The value over the limit.")
    breached: bool


class LimitState(Answer):
    """Without `value`, `use` and `breached` if it could not be checked."""

    measure: Measure
    confidence: float
    horizon_days: int
    limit: float
    value: float | None = None
    use: float | None = Field(None, description="The value over the limit.")
    breached: bool | None = None
    label: str | None = Field(None, description="Of the model; of several, that with most use.")
    as_of: datetime.date | None = None


class LimitsQuery(Input):
    model: Name | None = Field(None, description="The default is the models of its routine.")
    spec: SpecInput | None = Field(None, description="A preset's name, in place of `model`.")


class LimitsAnswer(Answer):
    items: list[LimitState]
    next: None = Field(None, description="There is only one page.")
    limit_breached: bool | None = Field(description="Null if a limit could not be checked.")
    warnings: list[NoticeAnswer]


class LimitsAbove(Answer):
    """For a desk's key, all the portfolios beyond its reach are one item, with only `breached`."""

    portfolio: str | None
    breached: bool | None = Field(description="Null if a limit could not be checked.")
    limits: list[LimitState] | None


class WorstScenario(Answer):
    date: datetime.date | None = Field(description="The day replayed; null if simulated.")
    loss: float
    probability: float
    pnl_by_symbol: dict[str, float]


class SeriesCoverageAnswer(Answer):
    symbol: str
    observed: int = Field(description="The days of the window on which it has a price.")
    filled: int
    last: datetime.date | None = Field(description="Of its last price up to `as_of`.")
    proxy: str | None = Field(
        description="What the rest is filled from: a series, or `peers` for the rest of the book. "
        "Null where the last price is carried."
    )


class Coverage(Answer):
    filled_share: float = Field(description="The share of days filled, by gross exposure.")
    series: list[SeriesCoverageAnswer] = Field(description="Those that lack a day.")


class VarAnswer(Answer):
    id: UUID
    as_of: datetime.date = Field(description="The forecast is for the next trading day.")
    horizon_days: int
    horizon_method: str | None = Field(description="How the horizon was reached; null for one day.")
    results: list[RiskAnswer]
    limits: list[LimitUse] = Field(
        description="The stored portfolio's: for this horizon, or with `trades` for every one."
    )
    limits_above: list[LimitsAbove] = Field([], description="With `trades`: those of its parents.")
    limit_breached: bool | None = Field(description="Null if a limit could not be checked.")
    worst_scenarios: list[WorstScenario] | None
    portfolio_value: float = Field(description="What weights were scaled by, or the net value.")
    net_value: float
    gross_value: float
    nav: float | None = None
    benchmark: str | None = None
    currency: str | None
    exchange_rates: list[str] = Field(description="The series that converted prices.")
    portfolio: str | None
    official: bool = Field(description="Whether P&L can be judged against it.")
    label: str = Field(description="The model's name, or a short name for the spec.")
    model: str | None
    fit: FitReference | None
    spec: Spec
    observations: int = Field(description="The number of returns that the model was estimated on.")
    coverage: Coverage | None = Field(None, description="Null in answers stored by release 0.1.")
    price_revision: int
    code_version: str
    key: str | None = Field(description="The name of the API key that asked.")
    created_at: datetime.datetime
    warnings: list[NoticeAnswer]


class BatchItem(Answer):
    """Exactly one of `answer` and `error` is set."""

    portfolio: str | None
    answer: VarAnswer | None = None
    error: Problem | None = None


class BatchAnswer(Answer):
    items: list[BatchItem] = Field(description="In the order asked.")
    failed: int


class Inputs(Answer):
    """With the answer's own `spec`, `fit` and `price_revision`, all that it was computed from."""

    positions: list[dict[str, Any]]
    portfolio_value: float | None
    currency: str | None
    trades: list[dict[str, Any]]
    time_decay: bool


class Replay(Answer):
    identical: bool = Field(description="Whether every figure is the same, to the last digit.")
    largest_relative_difference: float = Field(description="Over each level's VaR and ES.")
    results: list[RiskAnswer] = Field(description="As recomputed now.")
    code_version: str = Field(description="Of this replay.")
    inputs: Inputs
    original: VarAnswer


class ChangeQuery(Input):
    since: Label | None = Field(
        None, description="An answer's id. The default is the previous official forecast."
    )


class ChangeParts(Answer):
    """The three parts add up to `total`."""

    total: float
    positions: float = Field(description="From other positions, on the later prices.")
    market: float = Field(description="From later prices and scenarios, on the earlier positions.")
    model: float = Field(description="From another spec, fit or release.")


class SymbolChange(ChangeParts):
    """Of its contribution to VaR."""

    symbol: str


class LevelChange(ChangeParts):
    confidence: float
    before: float
    after: float
    symbols: list[SymbolChange] = Field(description="Those that matter most, largest first.")


class VarChange(Answer):
    id: UUID
    as_of: datetime.date
    since: UUID
    since_as_of: datetime.date
    results: list[LevelChange] = Field(description="For each level that both answers have.")
    warnings: list[NoticeAnswer]


class LossBin(Answer):
    low: float
    high: float
    probability: float


class BreakdownQuery(Input):
    group_by: Tag | None = Field(None, description="A tag. The default is the answer's own.")


class Breakdown(Answer):
    group_by: str | None = Field(description="The tag of `groups`; null is the positions' `group`.")
    results: list[RiskAnswer] = Field(description="With contributions.")
    distribution: list[LossBin] = Field(
        description="Of the loss, over five standard deviations each way, or further to cover ES."
    )


class ForecastsQuery(Paging):
    official: bool = Field(True, description="False lists the what-if answers instead.")
    order: Literal["oldest", "newest"] = Field("oldest", description="Which was stored first.")
    model: Label | None = Field(None, description="Only this label.")
    start: Date | None = Field(None, description="The earliest `as_of`.")
    end: Date | None = None
