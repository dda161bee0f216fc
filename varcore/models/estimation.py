"""From a spec and returns to a fit: margins first, then their dependence."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

from varcore.book.positions import Exposures
from varcore.dependence import autoregression
from varcore.dependence.autoregression import Autoregression
from varcore.dependence.base import MIN_RETURNS, Sample
from varcore.errors import InsufficientHistoryError, InvalidInputError, InvalidSpecError
from varcore.margins.estimation import estimate_margin, margin_min_returns, margin_seconds
from varcore.margins.margin import Margin, MarginEstimate
from varcore.market.series import Returns
from varcore.models.fits import CombinedFit, Estimates, Fit, filter_margins
from varcore.models.portfolio_level import PORTFOLIO, daily_gains, gross_weights
from varcore.models.registry import dependence_model, traits_of
from varcore.notices import listed
from varcore.numerics.arrays import FloatArray
from varcore.numerics.levels import scenarios_needed
from varcore.presets import resolve_spec
from varcore.spec import Spec
from varcore.spec.dependence import CovarianceDependence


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
    symbols, absolute = sample.symbols, sample.absolute
    if previous and (previous.spec, previous.symbols, previous.absolute) != (
        spec,
        symbols,
        absolute,
    ):
        previous = None

    if spec.combine:
        earlier_members = previous.members if previous else [None] * len(spec.combine)
        fits = tuple(
            estimate(
                member,
                sample,
                exposures=exposures,
                standard_errors=standard_errors,
                previous=before,
                checkpoint=checkpoint,
            )
            for member, before in zip(spec.members, earlier_members, strict=True)
        )
        members = tuple(fit.estimates for fit in fits)
        found = Estimates(spec, symbols, len(sample), {}, absolute=absolute, members=members)
        return CombinedFit(found, fits)

    def margin(key: str, series: FloatArray) -> MarginEstimate:
        checkpoint()
        return estimate_margin(
            spec.margin_for(key),
            series,
            name="the portfolio" if spec.dependence.kind == PORTFOLIO else key,
            standard_errors=standard_errors,
            previous=previous.margins[key] if previous else None,
        )

    margins: dict[str, MarginEstimate]
    if spec.dependence.kind == PORTFOLIO:
        if exposures is None:
            raise InvalidInputError("a portfolio-level model needs the exposures of the portfolio")
        weights, _ = gross_weights(exposures, sample, len(sample))
        margins = {PORTFOLIO: margin(PORTFOLIO, daily_gains(spec, sample) @ weights)}
        by_symbol = dict(zip(symbols, weights.tolist(), strict=True))
        found = Estimates(spec, symbols, len(sample), margins, weights=by_symbol, absolute=absolute)
        return found.run(sample)

    mean = Autoregression.estimate(sample) if _has_autoregression(spec) else None
    net = mean.remove(sample, None)[0] if mean else sample
    margins = {name: margin(name, net.values[:, i]) for i, name in enumerate(symbols)}
    started = {name: Margin.at_start(one, spec.max_returns) for name, one in margins.items()}
    _, shocks = filter_margins(spec, started, net)
    earlier = previous.dependence if previous else None
    dependence = dependence_model(spec).estimate(
        spec,
        Sample(
            symbols, shocks, standard_errors, checkpoint, earlier, margins, absolute, net.values
        ),
    )
    found = Estimates(spec, symbols, len(sample), margins, dependence, None, mean, absolute)
    return found.run(sample)


def _has_autoregression(spec: Spec) -> bool:
    return isinstance(spec.dependence, CovarianceDependence) and spec.dependence.autoregression


def check_width(spec: Spec, width: int) -> None:
    """Refuse more assets than the family takes."""
    for member in spec.members:
        check_width(member, width)
    if spec.combine or spec.dependence.kind == PORTFOLIO:
        return
    if _has_autoregression(spec) and width > autoregression.MAX_ASSETS:
        raise InvalidSpecError(
            f"a VAR(1) mean takes at most {autoregression.MAX_ASSETS} assets, not {width}; give "
            f"each margin an arma mean instead"
        )
    if width > (limit := dependence_model(spec).max_assets(spec)):
        raise InvalidSpecError(
            f"{spec.preset or 'this model'} takes at most {limit} assets, not {width}; for a "
            f"book this wide use fhs, or a model of the portfolio's own returns such as gjr-skewt"
        )


def estimation_seconds(spec: Spec, width: int, n_days: int) -> float:
    """Roughly how long one core takes to estimate `spec` and make one forecast."""
    if spec.combine:
        return sum(
            estimation_seconds(member, width, min(n_days, member.max_returns or n_days))
            for member in spec.members
        )
    margin = max(margin_seconds(one, n_days) for one in spec.all_margins)
    if spec.dependence.kind == PORTFOLIO:
        return margin
    return width * margin + dependence_model(spec).seconds(spec, width, n_days)


def check_history(spec: Spec, returns: Returns, confidences: Iterable[float] = ()) -> None:
    """Refuse a sample too short to estimate `spec`, or to read these levels off its scenarios."""
    if spec.combine:
        _check_members_history(spec, returns, tuple(confidences))
        return
    found = len(returns.last(spec.max_returns))
    needed, purpose = _min_returns(spec, len(returns.symbols)), ""
    margins = (
        {spec.margin_for(symbol) for symbol in returns.symbols} if spec.margins else {spec.margin}
    )
    needed = max([needed, *map(margin_min_returns, margins)])
    if any(margin.innovations.kind == "empirical" for margin in margins):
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


def _check_members_history(spec: Spec, returns: Returns, confidences: Sequence[float]) -> None:
    """A window that is too narrow comes first, then the member that needs most."""
    refusals = []
    for member in spec.members:
        try:
            check_history(member, returns, confidences)
        except InsufficientHistoryError as error:
            if error.needed > (member.max_returns or error.needed):
                raise
            refusals.append(error)
    if refusals:
        raise max(refusals, key=lambda error: error.needed)


def _min_returns(spec: Spec, width: int) -> int:
    needed = MIN_RETURNS
    if _has_autoregression(spec):
        needed = max(needed, autoregression.DAYS_PER_ASSET * width)
    elif usual := traits_of(spec).usual_returns:
        needed = min(usual, spec.max_returns or usual)
    return needed
