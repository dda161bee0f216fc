"""The choices for a copula."""

from typing import Literal

from varcore.spec.base import Part
from varcore.spec.margins import MarginSpec


class CopulaDependence(Part):
    kind: Literal["copula"] = "copula"

    def check_margin(self, margin: MarginSpec) -> None:
        """Raise ValueError, with the reason, if this copula cannot take `margin`."""
