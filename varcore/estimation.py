"""From a spec and returns to a fit: margins first, then their dependence."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

from varcore.arrays import FloatArray
from varcore.dependence.base import Sample
from varcore.dependence.registry import dependence_model
from varcore.errors import InsufficientHistoryError, InvalidInputError, InvalidSpecError
from varcore.fits import PORTFOLIO, Estimates, Fit, filter_margins, gross_weights
from varcore.levels import scenarios_needed
from varcore.margins.estimation import estimate_margin, margin_seconds
from varcore.margins.margin import Margin, MarginEstimate
from varcore.notices import listed
from varcore.positions import Exposures
from varcore.presets import resolve_spec
from varcore.prices import Returns
from varcore.spec import Spec
from varcore.spec.margins import GarchVolatility, StudentInnovations

MIN_RETURNS = 100
_MIN_PLAIN_SCENARIOS = 20


def estimate(
    spec: str | Mapping[str, Any] | Spec,
    returns: Returns,
    *,
    exposures: Exposures | None = None,
    standard_errors: bool = True,
    previous: Estimates | None = None,
    checkpoint: Callable[[], None] = lambda: None,
) -> Fit:
    """Estimate `spec` on the newest `window` of `returns`.

    A portfolio-level model needs the book's `exposures`. `checkpoint` is called before each
    margin, and may raise to abandon the work. `previous`, such as yesterday's estimates, only
    saves time; it is ignored unless its spec and symbols are the same.
    """
    spec = resolve_spec(spec)
    sample = returns.last(spec.max_returns)
    check_width(spec, len(sample.symbols))
    check_history(spec, sample)
    if previous and (previous.spec, previous.symbols) != (spec, sample.symbols):
        previous = None

    def margin(name: str, series: FloatArray) -> MarginEstimate:
        checkpoint()
        return estimate_margin(spec.margin, series, name=name, standard_errors=standard_errors)

    symbols = sample.symbols
    margins: dict[str, MarginEstimate]
    if spec.dependence.kind == PORTFOLIO:
        if exposures is None:
            raise InvalidInputError("a portfolio-level model needs the exposures of the portfolio")
        weights, _ = gross_weights(exposures, symbols)
        margins = {PORTFOLIO: margin("the portfolio", sample.values @ weights)}
        by_symbol = dict(zip(symbols, weights.tolist(), strict=True))
        return Estimates(spec, symbols, len(sample), margins, weights=by_symbol).run(sample)

    margins = {name: margin(name, sample.values[:, i]) for i, name in enumerate(symbols)}
    started = {name: Margin.at_start(one, spec.max_returns) for name, one in margins.items()}
    _, shocks = filter_margins(spec, started, sample)
    earlier = previous.dependence if previous else None
    dependence = dependence_model(spec).estimate(
        spec, Sample(symbols, shocks, standard_errors, checkpoint, earlier, margins)
    )
    return Estimates(spec, symbols, len(sample), margins, dependence).run(sample)


def check_width(spec: Spec, width: int) -> None:
    """Refuse more assets than the family takes."""
    if spec.dependence.kind == PORTFOLIO:
        return
    if width > (limit := dependence_model(spec).max_assets(spec)):
        raise InvalidSpecError(
            f"{spec.preset or 'this model'} takes at most {limit} assets, not {width}; for a "
            f"book this wide use fhs, or a model of the portfolio's own returns such as gjr-skewt"
        )


def estimation_seconds(spec: Spec, width: int, n_days: int) -> float:
    """Roughly how long one core takes to estimate `spec` and make one forecast."""
    margin = margin_seconds(spec.margin, n_days)
    if spec.dependence.kind == PORTFOLIO:
        return margin
    return width * margin + dependence_model(spec).seconds(spec, width, n_days)


def check_history(spec: Spec, returns: Returns, confidences: Iterable[float] = ()) -> None:
    """Refuse a sample too short to estimate `spec`, or to read these levels off its scenarios."""
    found, needed, purpose = len(returns.last(spec.max_returns)), _min_returns(spec), ""
    if spec.dependence.kind == "historical":
        for confidence in confidences:
            if (tail := scenarios_needed(confidence)) >= needed:
                needed, purpose = tail, f" at confidence {confidence}"
    if found >= needed:
        return
    if spec.max_returns is not None and spec.max_returns < needed:
        cause = f"its window is {spec.window}; widen the window"
    else:
        cause = f"there are {found} for {listed(returns.symbols)}; add older prices"
    raise InsufficientHistoryError(
        f"too little history: {spec.preset or 'this model'}{purpose} needs at least {needed} "
        f"returns ({needed + 1} prices), and {cause}",
        found=found,
        needed=needed,
    )


def _min_returns(spec: Spec) -> int:
    margin = spec.margin
    if isinstance(margin.volatility, GarchVolatility) or isinstance(
        margin.innovations, StudentInnovations
    ):
        return MIN_RETURNS
    # With nothing but moments to estimate, a short window is the caller's to choose.
    usual = _MIN_PLAIN_SCENARIOS if spec.dependence.kind == "historical" else MIN_RETURNS
    return min(usual, spec.max_returns or usual)
