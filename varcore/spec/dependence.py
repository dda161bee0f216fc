"""The choices for how series move together."""

from collections.abc import Sequence
from typing import Annotated, Literal

from pydantic import Field

from varcore.spec.base import Decay, Dof, Part
from varcore.spec.copulas import CopulaDependence
from varcore.spec.margins import MarginSpec, StudentInnovations


class PortfolioDependence(Part):
    """No dependence stage: one margin models the portfolio's own returns."""

    kind: Literal["portfolio"] = "portfolio"

    def check_margin(self, margin: MarginSpec) -> None:
        """Any margin will do."""


class Combination(Part):
    """No dependence of its own: each member under `combine` is a whole model."""

    kind: Literal["combination"] = "combination"

    def check_margin(self, margin: MarginSpec) -> None:
        """It has none."""


class AdaptiveHistory(Part):
    """Past days rescaled twice, by fixed rules: to each series' volatility, then to the book's.

    It brings its own volatility, so its spec has no margin.
    """

    kind: Literal["adaptive"] = "adaptive"

    def check_margin(self, margin: MarginSpec) -> None:
        """It has none."""


class _Replay(Part):
    kind: str

    def check_margin(self, margin: MarginSpec) -> None:
        if margin.innovations.kind != "empirical":
            raise ValueError(
                f"{self.kind} dependence replays past residuals, so it needs empirical "
                f"innovations, not {margin.innovations.kind}"
            )


class HistoricalDependence(_Replay):
    """Each past day's standardised residuals, kept together."""

    kind: Literal["historical"] = "historical"


class AgeWeightedDependence(_Replay):
    """Each past day's standardised residuals, `decay` times as likely as the next day's."""

    kind: Literal["age-weighted"] = "age-weighted"
    decay: Decay = 0.94


class HistoricalDccDependence(_Replay):
    """The book's past P&L, rescaled by its own volatility under Engle's DCC."""

    kind: Literal["historical-dcc"] = "historical-dcc"


class JointNormal(Part):
    kind: Literal["normal"] = "normal"


class JointStudent(Part):
    """The multivariate t or skew-t, scaled so that the model's matrix is its covariance."""

    kind: Literal["t", "skewt"] = "t"
    dof: Dof | None = Field(None, description="Degrees of freedom; estimated when null.")


class CovarianceDependence(Part):
    """A model of the covariance matrix."""

    kind: str
    autoregression: bool = Field(False, description="Give the returns a VAR(1) mean.")

    def check_margin(self, margin: MarginSpec) -> None:
        if self.autoregression and margin.mean.kind != "constant":
            raise ValueError(
                f"a VAR(1) models the mean of every series, so the margins need a constant mean, "
                f"not {margin.mean.kind}"
            )

    def _check_plain(self, margin: MarginSpec) -> None:
        found = (margin.volatility.kind, margin.innovations.kind)
        if found != ("constant", "normal"):
            raise ValueError(
                f"{self.kind} dependence models the variances and the tails itself, so the "
                f"margins need constant volatility and normal innovations, not "
                f"{' and '.join(found)}; ccc and dcc take any margin"
            )


class EllipticalDependence(CovarianceDependence):
    """A covariance model whose shocks are jointly normal or jointly t."""

    distribution: Annotated[JointNormal | JointStudent, Field(discriminator="kind")] = JointNormal()
    monte_carlo: Literal["linear", "full"] | None = Field(
        None,
        description="Simulate even where a closed form exists: with P&L linear in the log "
        "returns, as in the closed form, or with full revaluation.",
    )

    def check_margin(self, margin: MarginSpec) -> None:
        super().check_margin(margin)
        if self.distribution.kind == "skewt" and not margin.has_fixed_density:
            raise ValueError(
                "the joint skew-t sets the tails of every asset, and would discard those of this "
                "margin; give it a GARCH-type volatility and normal, t or skewt innovations that "
                "do not move, or join it with a copula"
            )

    def check_mix(self, margins: Sequence[MarginSpec]) -> None:
        """Refuse margins that it takes one at a time, but not together."""

    def is_elliptical(self, margin: MarginSpec) -> bool:
        """Whether the joint distribution is the whole model, and `margin` only scales it."""
        own, joint = margin.innovations, self.distribution
        if joint.kind == "skewt" or not margin.has_fixed_density:
            return False
        if isinstance(own, StudentInnovations) and isinstance(joint, JointStudent):
            return (own.kind, own.dof) == ("t", joint.dof)
        return own.kind == "normal"


class SampleCovariance(EllipticalDependence):
    """One mean and covariance for all days: the sample's, or those of the most likely t."""

    kind: Literal["sample"] = "sample"

    def check_margin(self, margin: MarginSpec) -> None:
        super().check_margin(margin)
        self._check_plain(margin)

    def check_mix(self, margins: Sequence[MarginSpec]) -> None:
        if self.distribution.kind == "t" and len({one.mean.kind == "zero" for one in margins}) > 1:
            raise ValueError(
                "the multivariate t estimates all the means together, so either every margin has "
                "a zero mean or none has; ccc takes any mix"
            )


class ConstantCorrelation(EllipticalDependence):
    """The sample correlation of the standardised residuals."""

    kind: Literal["ccc"] = "ccc"


class EwmaCorrelation(EllipticalDependence):
    """The correlation of exponentially weighted residuals."""

    kind: Literal["ewma"] = "ewma"
    decay: Decay = 0.94


class HarrisCovariance(EllipticalDependence):
    """Each covariance from the variances of the pair's sum and difference."""

    kind: Literal["harris"] = "harris"

    def check_mix(self, margins: Sequence[MarginSpec]) -> None:
        if len({margin.volatility for margin in margins}) > 1:
            raise ValueError(
                "harris dependence sets the variances of a pair against those of its sum and "
                "difference, so every margin needs the same volatility; dcc takes any mix"
            )


class EngleCorrelation(EllipticalDependence):
    """Engle's dynamic conditional correlation, DCC(1,1)."""

    kind: Literal["dcc"] = "dcc"


class AsymmetricCorrelation(EllipticalDependence):
    """Cappiello, Engle and Sheppard's DCC, in which joint falls count for more than joint rises."""

    kind: Literal["adcc"] = "adcc"


class TseTsuiCorrelation(EllipticalDependence):
    """Tse and Tsui's DCC, which moves towards the correlation of the last `lookback` days."""

    kind: Literal["dcc-tse-tsui"] = "dcc-tse-tsui"
    lookback: Annotated[int, Field(ge=2, le=30, strict=True)] = 10


class BekkCovariance(EllipticalDependence):
    """Engle and Kroner's BEKK(1,1)."""

    kind: Literal["bekk"] = "bekk"
    form: Literal["auto", "scalar", "diagonal", "full"] = Field(
        "auto", description="auto is full up to 5 assets and diagonal beyond."
    )

    def check_margin(self, margin: MarginSpec) -> None:
        super().check_margin(margin)
        self._check_plain(margin)


class GoGarchCovariance(CovarianceDependence):
    """Returns as a fixed mix of independent factors, each with the model `factor`."""

    kind: Literal["gogarch"] = "gogarch"
    factor: MarginSpec = MarginSpec.model_validate(
        {"mean": {"kind": "zero"}, "innovations": {"kind": "skewt"}}
    )

    def check_margin(self, margin: MarginSpec) -> None:
        super().check_margin(margin)
        self._check_plain(margin)


Dependence = Annotated[
    PortfolioDependence
    | HistoricalDependence
    | AgeWeightedDependence
    | HistoricalDccDependence
    | AdaptiveHistory
    | SampleCovariance
    | ConstantCorrelation
    | EwmaCorrelation
    | HarrisCovariance
    | EngleCorrelation
    | AsymmetricCorrelation
    | TseTsuiCorrelation
    | BekkCovariance
    | GoGarchCovariance
    | CopulaDependence
    | Combination,
    Field(discriminator="kind"),
]
