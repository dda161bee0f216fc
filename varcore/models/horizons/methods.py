"""How a spec reaches a horizon, and how much it draws. Both follow from the spec and the width."""

from numbers import Integral

from varcore.dependence.joint import is_elliptical, tails_of
from varcore.errors import InvalidInputError
from varcore.models.combination import member_name
from varcore.notices import Notice
from varcore.risk.simulation import path_count
from varcore.spec import Spec
from varcore.spec.dependence import EllipticalDependence, GoGarchCovariance
from varcore.spec.margins import MarginSpec

MAX_HORIZON = 250
# Up to this many assets each path has a correlation matrix of its own.
MAX_PATHWISE_WIDTH = 10
# Up to this many, the correlation of each day of history is taken out of its residuals.
MAX_WHITENED_WIDTH = 100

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
    plain = spec.dependence.kind in ("sample", "ccc") and is_elliptical(spec)
    return plain and not tails_of(spec).student and not _moving(spec)


def is_linear(spec: Spec) -> bool:
    """Whether P&L over several days is taken as linear in the summed log returns."""
    if not isinstance(spec.dependence, EllipticalDependence):
        return False
    if spec.dependence.monte_carlo:
        return spec.dependence.monte_carlo == "linear"
    return spec.dependence.kind == "sample" or sums_exactly(spec)


def has_pathwise_matrices(spec: Spec, width: int) -> bool:
    kind = spec.dependence.kind
    moves = kind in ("ewma", "dcc", "dcc-tse-tsui") or _has_moving_copula(spec)
    return kind == "bekk" or (moves and width <= MAX_PATHWISE_WIDTH)


def horizon_paths(spec: Spec, width: int, horizon_days: int) -> tuple[int, tuple[Notice, ...]]:
    """The default number of paths gives way to time; any other only to memory."""
    budget = _COSTLY_DRAWS
    if spec.dependence.kind == "portfolio":
        width, budget = 1, _BOOK_DRAWS
    elif _replays(spec) or (is_elliptical(spec) and not has_pathwise_matrices(spec, width)):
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
        return path_count(spec, width)[0] * width if _simulates_one_day(spec) else 0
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
    if spec.dependence.kind == "portfolio":
        revalued = "the book's daily P&L is added up, as if each position kept its value"
    paths = horizon_paths(spec, width, horizon_days)[0]
    drawn = "bootstrapped from whole past days" if _replays(spec) else "simulated"
    moving, held = _moving(spec), []
    if correlations := _correlations(spec, width):
        held.append(correlations)
    if getattr(_drawn_margin(spec).innovations, "moving", False):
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
    margin, kind = _drawn_margin(spec), spec.dependence.kind
    mean = "arma" in (spec.margin.mean.kind, margin.mean.kind)
    moving = ["the mean"] if mean or getattr(spec.dependence, "autoregression", False) else []
    if margin.volatility.kind != "constant" or kind == "bekk":
        moving.append("the factors' volatility" if kind == "gogarch" else "volatility")
    return moving


def _correlations(spec: Spec, width: int) -> str | None:
    """What becomes of correlations that the model moves."""
    kind = spec.dependence.kind
    if has_pathwise_matrices(spec, width):
        return "correlations evolve along each path"
    if kind in ("ewma", "harris"):
        return "correlations are held at their next-day values"
    if kind == "historical-dcc" and width > MAX_WHITENED_WIDTH:
        return f"for over {MAX_WHITENED_WIDTH} assets each past day keeps its own correlations"
    if kind in ("historical-dcc", "dcc", "dcc-tse-tsui") or _has_moving_copula(spec):
        return "correlations take their expected course to the long run, the same on every path"
    return None


def _drawn_margin(spec: Spec) -> MarginSpec:
    return spec.dependence.factor if isinstance(spec.dependence, GoGarchCovariance) else spec.margin


def _has_moving_copula(spec: Spec) -> bool:
    return getattr(spec.dependence, "dynamics", "constant") != "constant"


def _replays(spec: Spec) -> bool:
    if spec.dependence.kind == "portfolio":
        return spec.margin.innovations.kind == "empirical"
    return spec.dependence.kind in ("historical", "age-weighted", "historical-dcc")


def _simulates_one_day(spec: Spec) -> bool:
    if isinstance(spec.dependence, EllipticalDependence):
        return bool(spec.dependence.monte_carlo) or not is_elliptical(spec)
    return spec.dependence.kind in ("copula", "gogarch")
