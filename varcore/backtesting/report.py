"""The shape of a report. These models are also its JSON schema."""

import datetime
import math
from typing import Literal, Self

from pydantic import BaseModel, ConfigDict, Field

from varcore.notices import Severity, usual_severity

SIGNIFICANCE = 0.05
OVERFLOW = "The amounts are too large or too small to compute with; check their units."

Zone = Literal["green", "amber", "red"]


class Section(BaseModel):
    model_config = ConfigDict(
        frozen=True, allow_inf_nan=False, json_schema_serialization_defaults_required=True
    )


class Explained(Section):
    reason: str | None = Field(default=None, description="Why a figure here is null, if one is.")


class ReportWarning(Section):
    code: str = Field(description="Stable across releases.")
    message: str
    severity: Severity = Field(default_factory=lambda known: usual_severity(known["code"]))


class HypothesisTest(Explained):
    """A test whose null hypothesis is that the forecasts are right."""

    statistic: float | None = None
    p_value: float | None = Field(
        default=None, description="The chance of so extreme a statistic from a correct model."
    )
    reject: bool | None = Field(default=None, description="Whether `p_value` is below 0.05.")

    @classmethod
    def of(cls, statistic: float, p_value: float) -> Self:
        if not (math.isfinite(statistic) and math.isfinite(p_value)):
            return cls(reason=OVERFLOW)
        p_value = min(max(float(p_value), 0.0), 1.0)
        return cls(statistic=statistic, p_value=p_value, reject=p_value < SIGNIFICANCE)


class CoverageTests(Section):
    kupiec: HypothesisTest = Field(description="Is the number of exceptions right? Two-sided.")
    independence: HypothesisTest = Field(
        description="Christoffersen: does an exception change the chance of one the next day?"
    )
    conditional_coverage: HypothesisTest = Field(
        description="Christoffersen: `kupiec` and `independence` together."
    )


class LevelTests(CoverageTests):
    binomial: HypothesisTest = Field(
        description="Are there too many exceptions? Exact, one-sided; the statistic is the count."
    )
    first_failure: HypothesisTest = Field(
        description="Kupiec: did the first exception come too early or too late? Exact p-value."
    )
    time_between_failures: HypothesisTest = Field(
        description="Haas: `first_failure`, summed over the wait for every exception."
    )
    duration: HypothesisTest = Field(
        description="Christoffersen-Pelletier: are the waits memoryless? Simulated p-value."
    )
    dynamic_quantile: HypothesisTest = Field(
        description="Engle-Manganelli: do VaR or the last four days predict an exception? "
        "Simulated p-value."
    )
    acerbi_szekely_z1: HypothesisTest = Field(
        description="Are exceptions larger than ES? Negative if so. One-sided bootstrap p-value."
    )
    acerbi_szekely_z2: HypothesisTest = Field(
        description="Number and size of exceptions against ES; negative if ES is too low. "
        "One-sided p-value for a normal tail."
    )
    mcneil_frey: HypothesisTest = Field(
        description="The t ratio of ES less the loss, on exceptions; negative if ES is too low. "
        "One-sided bootstrap p-value."
    )
    du_escanciano: HypothesisTest = Field(
        description="Do losses reach too far into the forecast's tail? Positive if so. "
        "One-sided simulated p-value."
    )
    du_escanciano_conditional: HypothesisTest = Field(
        description="Do tail losses cluster within five days? Simulated p-value."
    )


class TrafficLight(Explained):
    """The Basel zones, over all the days of the level."""

    zone: Zone = Field(description="Amber from a cumulative probability of 95%, red from 99.99%.")
    cumulative_probability: float = Field(
        description="The chance of this many exceptions or fewer from a correct model."
    )
    plus_factor: float | None = Field(
        default=None, description="Basel 1996. Only for 250 days at 0.99."
    )
    multiplier: float | None = Field(default=None, description="FRTB. Only for 250 days at 0.99.")


class LossScores(Explained):
    """Lower is better. Only `pinball` and `fz0` are lowest for the true forecast."""

    lopez: float | None = Field(description="Sum over exceptions of 1 + (loss - VaR)^2.")
    blanco_ihle: float | None = Field(description="Sum over exceptions of (loss - VaR) / VaR.")
    qps: float | None = Field(description="Quadratic probability score, from 0 to 2.")
    rmse: float | None = Field(description="Of VaR against the loss, on days without an exception.")
    pinball: float | None = Field(description="Mean quantile loss, in money.")
    fz0: float | None = Field(description="Mean Fissler-Ziegel loss of VaR and ES together.")


class ExceptionCount(Section):
    confidence: float
    observations: int = Field(description="Days with a forecast at this level.")
    exceptions: int = Field(description="Days on which the loss exceeded VaR.")
    expected: float = Field(description="The mean number of exceptions of a correct model.")


class KupiecRange(Section):
    """The counts of exceptions that `kupiec` does not reject, both ends included."""

    significance: float
    low: int
    high: int


class LevelReport(ExceptionCount):
    kupiec_accepts: list[KupiecRange] = Field(
        default=[],
        description="At 0.05, which `reject` uses, and 0.01. Not for periods that overlap.",
    )
    power: float = Field(
        description="The chance that `kupiec` rejects a model with twice the right exception rate."
    )
    tests: LevelTests
    traffic_light: TrafficLight
    losses: LossScores


class SampleLevel(ExceptionCount):
    tests: CoverageTests
    traffic_light: TrafficLight


class GrowingSample(Section):
    """The coverage tests on the oldest days alone."""

    observations: int
    end: datetime.date
    levels: list[SampleLevel]
    multilevel: HypothesisTest


class VarianceErrors(Explained):
    """The forecast variance against the squared outcome."""

    observations: int = Field(description="Days with a forecast variance.")
    unit: Literal["return", "money"] | None = Field(
        default=None, description="What is squared: P&L over gross value where known, else P&L."
    )
    mae: float | None = None
    rmse: float | None = None


class DeskLevel(Section):
    confidence: float
    limit: int = Field(description="The most exceptions that a desk may have in 250 days.")
    exceptions: int = Field(description="The greater of `actual` and `hypothetical`.")
    actual: int = Field(description="Exceptions on `pnl`, with the `missing` days.")
    hypothetical: int | None = Field(description="The same on `hypothetical_pnl`, if any was sent.")
    missing: int = Field(description="Days with P&L but no forecast at this level.")


class DeskTest(Explained):
    """The FRTB backtest of a trading desk, on the latest 250 days."""

    observations: int = Field(description="Days counted, those without a forecast included.")
    levels: list[DeskLevel] = Field(description="Those of 0.975 and 0.99 that were forecast.")
    passed: bool | None = Field(description="False as soon as a limit is exceeded.")
    zone: Zone | None = Field(default=None, description="From the exceptions at 0.99.")
    plus_factor: float | None = Field(default=None, description="Basel 1996, from the same count.")
    multiplier: float | None = Field(default=None, description="FRTB, from the same count.")


class PnlAttribution(Explained):
    """The FRTB test of `pnl` against `hypothetical_pnl`, on the latest 250 days with both."""

    observations: int
    spearman: float | None = Field(default=None, description="Rank correlation.")
    ks: float | None = Field(default=None, description="Kolmogorov-Smirnov distance.")
    zone: Zone | None = Field(
        default=None,
        description="Green if `spearman` > 0.80 and `ks` < 0.09; red if `spearman` < 0.70 or "
        "`ks` > 0.12.",
    )


class Breaches(Section):
    """Ten-day losses beyond the capital that was set at their start."""

    observations: int
    breaches: int = Field(description="Periods overlap, so one crash can make up to ten.")
    dates: list[datetime.date] = Field(description="The last day of each.")
    largest_ratio: float | None = Field(description="Of loss to capital; null if that was zero.")
    largest_on: datetime.date


class Capital(Explained):
    """Basel's rule of 1996. The lists have an entry for each close from the sixtieth on."""

    three_times_var: Breaches | None = Field(default=None, description="Of each day's own VaR.")
    basel: Breaches | None = Field(default=None, description="Of `capital`.")
    full_year_from: datetime.date | None = Field(
        default=None,
        description="Before this, or if it is null, `exceptions` covers fewer than 250 days, and "
        "the plus factor may be too low.",
    )
    as_of: list[datetime.date] = []
    var: list[float] = Field(default=[], description="Over ten days, at 0.99.")
    average_var: list[float] = Field(default=[], description="Of the latest 60, this one included.")
    exceptions: list[int] = Field(default=[], description="Of one-day VaR, in the latest 250 days.")
    plus_factor: list[float] = []
    capital: list[float] = Field(
        default=[], description="The greater of `var` and (3 + `plus_factor`) x `average_var`."
    )
    loss: list[float] = Field(default=[], description="Over the next ten days.")

    @classmethod
    def not_asked(cls) -> Self:
        return cls(reason="It needs a historical backtest with horizon_days 10, at 0.99.")


class Report(Section):
    """How well forecasts of VaR and ES matched the P&L that followed."""

    observations: int = Field(description="Days with P&L and at least one forecast.")
    start: datetime.date | None = Field(description="The first of those days.")
    end: datetime.date | None = Field(description="The last of those days.")
    levels: list[LevelReport] = Field(description="By rising confidence.")
    multilevel: HypothesisTest = Field(
        description="Pérignon-Smith: coverage at all levels at once, on days that have them all."
    )
    variance_errors: VarianceErrors
    growing_samples: list[GrowingSample] = Field(description="The first 250, 500, ... days.")
    frtb: DeskTest
    pnl_attribution: PnlAttribution
    horizon_days: int = Field(
        default=1, description="Above 1, each day stands for the period so long that ends on it."
    )
    non_overlapping: "Report | None" = Field(
        default=None,
        exclude_if=lambda report: report is None,
        description="Where periods overlap: every test, on those laid end to end from the first.",
    )
    capital: Capital = Capital.not_asked()
    warnings: list[ReportWarning]


def finite(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None
