"""What a mean, a volatility and an innovation distribution must each supply.

Parts hold no data and no parameters. Derivatives have one row per parameter and one column per
day. Estimation works on returns divided by their standard deviation; `report` turns a part's
parameters into those of the unscaled returns, which every other method accepts just as well.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Protocol

from varcore.numerics.arrays import FloatArray
from varcore.numerics.distributions import Distribution
from varcore.numerics.optimize import Constraints

# The log density, summed over the days; each day's derivative by z; by the innovations' parameters;
# and by the previous day's residual, or None where the shape does not move.
Density = tuple[float, FloatArray, FloatArray, FloatArray | None]
# Along paths, an array has a row for each margin and a column for each path. A mean's step turns
# the day's returns and residuals into the next means; a volatility's turns its volatilities and
# standardised residuals into the next variances.
Step = Callable[[FloatArray, FloatArray], FloatArray]
# The kernel that `FirstOrderLikelihood` describes.
Table = Callable[[FloatArray, int, int, FloatArray, float, float], tuple[float, FloatArray]]


class Part(Protocol):
    @property
    def names(self) -> tuple[str, ...]: ...

    def constraints(self) -> Constraints: ...

    def report(self, theta: FloatArray, scale: float) -> FloatArray: ...

    def unreport(self, reported: FloatArray, scale: float) -> FloatArray:
        """The inverse of `report`."""


class MeanPart(Part, Protocol):
    def guess(self, returns: FloatArray) -> FloatArray: ...

    def initial_state(self, theta: FloatArray) -> FloatArray: ...

    def filter(
        self, theta: FloatArray, state: FloatArray, returns: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """The mean of each day and of the next (n + 1 in all), and the state after them."""

    def residuals(self, theta: FloatArray, returns: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Those of `filter` from the initial state, and their derivatives."""

    def step(self, thetas: FloatArray, states: FloatArray) -> Step | None:
        """For margins with these rows of parameters and states; None if the mean stays put."""


class VolatilityPart(Part, Protocol):
    @property
    def effort(self) -> float:
        """The time of a climb, as a multiple of that for a GARCH with as many parameters."""

    def hides_rivals(self, theta: FloatArray) -> bool:
        """Whether a peak here may be overtaken within days by another, far from it."""

    def step(
        self, thetas: FloatArray, states: FloatArray, sizes: Callable[[], FloatArray]
    ) -> Step | None:
        """For margins with these rows of parameters and states; None if the variance stays put.

        `sizes` gives the root mean square of the standardised residuals that each will be fed.
        """

    def guesses(self, *, further: bool = False) -> list[FloatArray]:
        """Starting values for residuals of unit variance, ending with the shortest memory.

        `further` asks for others, for when those lead to different peaks.
        """

    def initial_state(self, variance: float) -> FloatArray: ...

    def filter(
        self, theta: FloatArray, state: FloatArray, residuals: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """The variance of each day and of the next (n + 1 in all), and the state after them."""


class ObservedVolatility(VolatilityPart, Protocol):
    """The past returns settle each day's variance."""

    @property
    def table(self) -> Table | None:
        """A faster way to the likelihood, if it has one."""

    def variances(
        self,
        theta: FloatArray,
        residuals: FloatArray,
        d_residuals: FloatArray,
        start: float,
        d_start: FloatArray,
    ) -> tuple[FloatArray, FloatArray]:
        """Those of `filter` from `start`, and their derivatives: the mean's rows, then its own."""


class LatentVolatility(VolatilityPart, ABC):
    """The variance is uncertain, so this part does the work of the innovations too."""

    @abstractmethod
    def log_likelihood(
        self, theta: FloatArray, residuals: FloatArray, d_residuals: FloatArray, start: float
    ) -> tuple[float, FloatArray]:
        """And its scores: the mean's rows, then its own."""

    @abstractmethod
    def distribution(self, theta: FloatArray, state: FloatArray) -> Distribution:
        """Of the next day's standardised residual."""

    @abstractmethod
    def cdf(
        self, theta: FloatArray, state: FloatArray, residuals: FloatArray, z: FloatArray
    ) -> FloatArray:
        """Each day's z under that day's distribution, from `state` on."""


class InnovationsPart(Part, Protocol):
    """Unlike the other parts, estimates other parameters than it reports (1/nu for nu)."""

    def guess(self) -> FloatArray: ...

    def log_density(self, theta: FloatArray, z: FloatArray, residuals: FloatArray) -> Density: ...

    def distribution(self, reported: FloatArray, last_residual: float) -> Distribution: ...

    def cdf(self, reported: FloatArray, z: FloatArray, last_residuals: FloatArray) -> FloatArray:
        """Each day's z under that day's distribution."""
