"""From a spec and returns to a fit: margins first, then their dependence."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from varcore.book.positions import Exposures
from varcore.dependence import autoregression
from varcore.dependence.autoregression import Autoregression
from varcore.dependence.base import MIN_RETURNS, Sample
from varcore.errors import InsufficientHistoryError, InvalidInputError, InvalidSpecError
from varcore.margins.estimation import estimate_margin, margin_min_returns, margin_seconds
from varcore.margins.margin import Margin, MarginEstimate
from varcore.market.checks import blame
from varcore.market.series import PriceSeries, Returns
from varcore.models.adaptive.series import MAX_ASSETS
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
    sample = returns.last(spec.sample_returns)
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

    if spec.dependence.kind == "adaptive":
        return Estimates(spec, symbols, len(sample), {}, absolute=absolute).run(sample)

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


def extended(found: Estimates, sample: Returns) -> Estimates | None:
    """For the further series of `sample`, or None if they would need a new joint fit.

    The series that it already covers keep their parameters.
    """
    spec, symbols = found.spec, sample.symbols
    sample = sample.last(spec.sample_returns)
    wider = replace(found, symbols=symbols, absolute=sample.absolute, observations=len(sample))
    if spec.combine:
        members = [extended(member, sample) for member in found.members]
        return replace(wider, members=tuple(filter(None, members))) if all(members) else None
    check_history(spec, sample)
    if spec.dependence.kind in (PORTFOLIO, "adaptive"):
        return wider
    unfitted = traits_of(spec).replays or spec.dependence.kind == "ewma"
    if not unfitted or found.dependence.parameters or found.autoregression:
        return None
    margins = {
        name: replace(found.margins[name], observations=len(sample))
        if name in found.margins
        else estimate_margin(spec.margin_for(name), column, name=name, standard_errors=False)
        for name, column in zip(symbols, sample.values.T, strict=True)
    }
    return replace(wider, margins=margins)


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
    adaptive = spec.dependence.kind == "adaptive"
    if width > (limit := MAX_ASSETS if adaptive else dependence_model(spec).max_assets(spec)):
        raise InvalidSpecError(
            f"{spec.preset or 'this model'} takes at most {limit} assets, not {width}; for a "
            f"book this wide use default, or a model of the book's own returns such as gjr-skewt"
        )


def estimation_seconds(spec: Spec, width: int, n_days: int) -> float:
    """Roughly how long one core takes to estimate `spec` and make one forecast."""
    if spec.combine:
        return sum(
            estimation_seconds(member, width, min(n_days, member.max_returns or n_days))
            for member in spec.members
        )
    if spec.dependence.kind == "adaptive":
        return 5e-8 * width * n_days
    margin = max(margin_seconds(one, n_days) for one in spec.all_margins)
    if spec.dependence.kind == PORTFOLIO:
        return margin
    return width * margin + dependence_model(spec).seconds(spec, width, n_days)


def check_sample(
    spec: Spec,
    returns: Returns,
    prices: Mapping[str, PriceSeries],
    confidences: Iterable[float] = (),
) -> None:
    """`check_history`, naming those of `prices` that are at fault."""
    try:
        check_history(spec, returns, confidences)
    except InsufficientHistoryError as error:
        if error.found >= (spec.max_returns or error.needed) or not (
            cause := blame(prices, spec.calendar)
        ):
            raise
        message = f"{str(error).partition(' for ')[0] if len(prices) > 1 else error}{cause}"
        raise InsufficientHistoryError(message, found=error.found, needed=error.needed) from None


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
    if traits_of(spec).replays or any(one.innovations.kind == "empirical" for one in margins):
        for confidence in confidences:
            if (tail := scenarios_needed(confidence)) >= needed:
                needed, purpose = tail, f" at confidence {confidence}"
    if found >= needed:
        return
    if spec.max_returns is not None and spec.max_returns < needed:
        cause = f"its window is {spec.window}; widen the window"
    else:
        cause = f"there are {found} for {listed(returns.symbols, limit=5)}; add older prices"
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
