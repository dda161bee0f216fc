"""How a spec reaches a horizon, and how much it draws. Both follow from the spec and the width."""

from numbers import Integral

from varcore.dependence.joint import is_elliptical, tails_of
from varcore.errors import InvalidInputError
from varcore.models.combination import member_name
from varcore.models.registry import traits_of
from varcore.notices import Notice
from varcore.risk.simulation import path_count
from varcore.spec import Spec
from varcore.spec.dependence import EllipticalDependence
from varcore.spec.margins import MarginSpec

MAX_HORIZON = 250

_DEFAULT_PATHS = Spec.model_fields["paths"].default
_MIN_PATHS = 5_000
# Paths x assets x days that keep a forecast to a few seconds. A portfolio-level model simulates
# again for every book.
_CHEAP_DRAWS, _COSTLY_DRAWS, _BOOK_DRAWS = 40_000_000, 12_000_000, 5_000_000


def check_horizon(horizon_days: int) -> None:
    if not (isinstance(horizon_days, Integral) and 1 <= int(horizon_days) <= MAX_HORIZON):
        raise InvalidInputError(
            f"horizon_days must be a whole number from 1 to {MAX_HORIZON}, not {horizon_days}"
        )


def sums_exactly(spec: Spec) -> bool:
    """Whether the days are independent and jointly normal, so that their sum is normal too."""
    plain = is_elliptical(spec) and traits_of(spec).static
    return plain and not tails_of(spec).student and not _moving(spec)


def sees_lags(spec: Spec) -> bool:
    """Whether one series' move can lead another's along its paths."""
    if spec.combine:
        return all(map(sees_lags, spec.members))
    return spec.dependence.kind == "adaptive" or bool(vars(spec.dependence).get("autoregression"))


def is_linear(spec: Spec) -> bool:
    """Whether P&L over several days is taken as linear in the summed log returns."""
    if not isinstance(spec.dependence, EllipticalDependence):
        return False
    if spec.dependence.monte_carlo:
        return spec.dependence.monte_carlo == "linear"
    return (spec.dependence.kind == "sample" and is_elliptical(spec)) or sums_exactly(spec)


def horizon_paths(spec: Spec, width: int, horizon_days: int) -> tuple[int, tuple[Notice, ...]]:
    """The default number of paths gives way to time; any other only to memory."""
    budget, traits = _COSTLY_DRAWS, traits_of(spec, width)
    if spec.dependence.kind == "portfolio":
        width, budget = 1, _BOOK_DRAWS
    elif traits.replays or (is_elliptical(spec) and not traits.pathwise):
        budget = _CHEAP_DRAWS
    paths, notices = path_count(spec, width)
    affordable = max(budget // (width * horizon_days) // 1000 * 1000, _MIN_PATHS)
    if spec.paths != _DEFAULT_PATHS or paths <= affordable:
        return paths, notices
    message = (
        f"Over {horizon_days} days the simulation draws {affordable} paths rather than "
        f"{spec.paths}; set paths to any other number to choose it yourself."
    )
    return affordable, (Notice("paths_reduced", message),)


def horizon_draws(spec: Spec, width: int, horizon_days: int) -> int:
    """Paths x assets x days that a forecast draws; 0 where nothing is simulated."""
    check_horizon(horizon_days)
    if spec.combine:
        return sum(horizon_draws(member, width, horizon_days) for member in spec.members)
    if horizon_days == 1 or sums_exactly(spec):
        return path_count(spec, width)[0] * width if traits_of(spec).simulates else 0
    series = 1 if spec.dependence.kind == "portfolio" else width
    return horizon_paths(spec, width, horizon_days)[0] * series * horizon_days


def horizon_method(spec: Spec, width: int, horizon_days: int) -> str:
    """One sentence on how the distribution of the loss over these days is found."""
    check_horizon(horizon_days)
    if horizon_days == 1:
        return "The model's own forecast for the next day."
    if spec.combine:
        methods = (horizon_method(member, width, horizon_days) for member in spec.members)
        each = (
            f"{member_name(spec, index)} ({method[0].lower()}{method[1:-1]})"
            for index, method in enumerate(methods)
        )
        return f"The weighted average of the quantiles of {' and '.join(each)}."
    linear = "P&L is linear in the log returns"
    revalued = linear if is_linear(spec) else "positions are bought, held and fully revalued"
    if sums_exactly(spec):
        return (
            f"The exact sum of {horizon_days} independent normal days, as the model has no "
            f"dynamics: the mean grows with time and the volatility with its square root; "
            f"{revalued}."
        )
    if spec.dependence.kind == "adaptive":
        return (
            f"The cumulative loss over {horizon_days} days, along runs of consecutive past days, "
            f"with each series' volatility evolving along them and no drift, scaled by the book's "
            f"own recent volatility; runs are chained at random where the window holds too few "
            f"that long; {revalued}."
        )
    if spec.dependence.kind == "portfolio":
        revalued = "the book's daily P&L is added up, as if each position kept its value"
    paths, traits = horizon_paths(spec, width, horizon_days)[0], traits_of(spec, width)
    drawn = "bootstrapped from whole past days" if traits.replays else "simulated"
    moving, held = _moving(spec), [traits.correlations] if traits.correlations else []
    if any(getattr(one.innovations, "moving", False) for one in _drawn_margins(spec)):
        held.append("skew and degrees of freedom are held at their usual values after day one")
    if not (moving or held):
        opening = (
            f"The sum of {horizon_days} independent days, {drawn} on {paths} paths, as the model "
            f"has no dynamics"
        )
    else:
        opening = f"The cumulative loss over {paths} paths of {horizon_days} days, {drawn}"
        opening += f", with {' and '.join(moving)} evolving along each" if moving else ""
    return "; ".join([opening, *held, revalued]) + "."


def _moving(spec: Spec) -> list[str]:
    traits, drawn = traits_of(spec), _drawn_margins(spec)
    mean = any(margin.mean.kind == "arma" for margin in (*spec.all_margins, *drawn))
    moving = ["the mean"] if mean or getattr(spec.dependence, "autoregression", False) else []
    if any(margin.volatility.kind != "constant" for margin in drawn) or traits.moves_volatility:
        moving.append("the factors' volatility" if traits.factors else "volatility")
    return moving


def _drawn_margins(spec: Spec) -> tuple[MarginSpec, ...]:
    factors = traits_of(spec).factors
    return (factors,) if factors else spec.all_margins
