"""A named spec."""

from dataclasses import dataclass
from typing import Any

from varcore.spec import Spec


@dataclass(frozen=True)
class Preset:
    description: str
    spec: Spec


def preset(name: str, description: str, parts: str, **fields: Any) -> tuple[str, Preset]:
    """`parts` names the mean, volatility, innovations and dependence, in that order.

    The fields `innovations` and `dependence` add to those parts; the rest belong to the spec.
    """
    mean, volatility, innovations, dependence = ({"kind": kind} for kind in parts.split())
    innovations.update(fields.pop("innovations", {}))
    dependence.update(fields.pop("dependence", {}))
    margin = {"mean": mean, "volatility": volatility, "innovations": innovations}
    spec = {"preset": name, "margin": margin, "dependence": dependence, **fields}
    return name, Preset(description, Spec.model_validate(spec))
