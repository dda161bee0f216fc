"""Whether one model is another with some of its parameters held fixed."""

from typing import Any

from varcore.spec import Spec
from varcore.spec.base import Part
from varcore.spec.margins import MarginSpec

# Each kind, and those that it is a special case of. Kinds that share a name nest alike.
_MEANS = {"zero": {"constant", "arma"}, "constant": {"arma"}}
_VOLATILITIES = {
    "constant": {"arch", "garch", "gjr", "egarch", "sv"},
    "ewma": {"garch", "gjr"},
    "arch": {"garch", "gjr"},
    "garch": {"gjr"},
}
_DENSITIES = {
    "normal": {"skewnormal", "t", "skewt"},
    "gaussian": {"t"},
    "skewnormal": {"skewt"},
    "t": {"skewt"},
}
_CONSTANT = {"sample", "ccc", "dcc", "dcc-tse-tsui", "adcc"}
_DEPENDENCES = {"sample": _CONSTANT | {"bekk"}, "ccc": _CONSTANT, "dcc": {"adcc"}}
_MOVING = (False, "skew", True)
_BEKK_FORMS = ("scalar", "diagonal", "full")


def margin_obstacle(small: MarginSpec, large: MarginSpec) -> str | None:
    """Why `small` is not a special case of `large`, or None if it is."""
    pairs = {
        "mean": (small.mean, large.mean, _MEANS),
        "volatility": (small.volatility, large.volatility, _VOLATILITIES),
        "innovations": (small.density, large.density, _DENSITIES),
    }
    for name, (own, other, kinds) in pairs.items():
        if obstacle := _part_obstacle(own, other, kinds):
            return f"{name} {obstacle}"
    return None


def dependence_obstacle(small: Spec, large: Spec, forms: tuple[Any, Any]) -> str | None:
    """The same for the dependence. `forms` are those that two BEKK fits ended with."""
    own, other = small.dependence, large.dependence
    if obstacle := _part_obstacle(own, other, _DEPENDENCES):
        return f"dependence {obstacle}"
    if all(forms) and _BEKK_FORMS.index(forms[0]) > _BEKK_FORMS.index(forms[1]):
        return f"a {forms[0]} BEKK is no special case of a {forms[1]} one"
    return None


def _part_obstacle(small: Part, large: Part, kinds: dict[str, set[str]]) -> str | None:
    own, other = dict(small), dict(large)
    if own["kind"] != other["kind"] and other["kind"] not in kinds.get(own["kind"], ()):
        return f"{own['kind']} is no special case of {other['kind']}"
    if other.get("dof") and "dof" not in own:
        return f"{own['kind']} is no special case of a fixed dof"
    for name in own.keys() & other.keys() - {"kind", "form", "monte_carlo"}:
        a, b = own[name], other[name]
        if isinstance(a, MarginSpec):
            obstacle = margin_obstacle(a, b)
        elif isinstance(a, Part):
            obstacle = _part_obstacle(a, b, _DENSITIES)
        else:
            obstacle = None if _within(name, a, b) else f"with {name} {a} is no special case of {b}"
        if obstacle:
            return obstacle
    return None


def _within(name: str, small: Any, large: Any) -> bool:
    """A field without a rule must be the same in both."""
    match name:
        case "ar" | "ma":
            return set(small) <= set(large)
        case "p" | "q" | "autoregression":
            return bool(small <= large)
        case "moving":
            return _MOVING.index(small) <= _MOVING.index(large)
        case "dof" if large is None:
            return True
        case "factors" if large is None or small is not None:
            return large is None or bool(small <= large)
        case "dynamics" if small == "constant":
            return True
    return bool(small == large)
