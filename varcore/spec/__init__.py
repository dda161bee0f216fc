"""A model as a composition of parts. A spec holds choices only; it is JSON in and JSON out."""

import math
from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from varcore.spec.base import Calendar, Part, Paths, Seed, Window
from varcore.spec.dependence import AdaptiveHistory, Combination, Dependence, EllipticalDependence
from varcore.spec.margins import MarginSpec

MAX_MEMBERS = 8


class _NoMargin(MarginSpec):
    """Fills the place in a spec that has no margin of its own. Never written out."""


class _BySymbol(dict[str, MarginSpec]):
    """Specs serve as keys, so this has a hash, and one order."""

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(tuple(self.items()))

    @staticmethod
    def of(margins: Mapping[str, MarginSpec]) -> "_BySymbol":
        return _BySymbol(sorted(margins.items()))


class Member(Part):
    spec: "Spec"
    weight: float = Field(
        1.0, ge=1e-6, le=1e6, strict=True, description="Relative to the other members' weights."
    )


class Spec(Part):
    """A whole model: margins x dependence, and the sample that it is estimated on.

    Or a combination of such models, which has no margin and the widest window of its members.
    """

    preset: str | None = Field(None, description="The preset that this spec was derived from.")
    window: Window | Literal["all"] = Field(1000, description='Number of returns, or "all".')
    calendar: Calendar = "common"
    margin: MarginSpec = Field(exclude_if=lambda margin: isinstance(margin, _NoMargin))
    margins: Annotated[dict[str, MarginSpec], AfterValidator(_BySymbol.of)] = Field(
        default_factory=_BySymbol,
        max_length=5_000,
        exclude_if=lambda margins: not margins,
        description="By symbol, a whole margin that takes the place of `margin`.",
    )
    dependence: Dependence
    paths: Paths = Field(100_000, description="Used by models that simulate.")
    seed: Seed = Field(0, description="Used by models that simulate.")
    combine: tuple[Member, ...] = Field(
        (),
        exclude_if=lambda members: not members,
        description="Models whose VaR and ES are averaged, by weight.",
    )

    @property
    def max_returns(self) -> int | None:
        """The window as a number, or None for all history."""
        return None if self.window == "all" else self.window

    @property
    def sample_returns(self) -> int | None:
        """How many it reads, or None for all. Adaptive volatility outlasts the window."""
        whole = any(one.dependence.kind == "adaptive" for one in (self, *self.members))
        return None if whole else self.max_returns

    def margin_for(self, symbol: str) -> MarginSpec:
        return self.margins.get(symbol, self.margin)

    @property
    def all_margins(self) -> tuple[MarginSpec, ...]:
        """Each distinct one, `margin` first."""
        return tuple(dict.fromkeys([self.margin, *self.margins.values()]))

    @property
    def members(self) -> tuple["Spec", ...]:
        """Those of a combination; none for a single model."""
        return tuple(member.spec for member in self.combine)

    @property
    def shares(self) -> tuple[float, ...]:
        """The members' weights, scaled to sum to 1."""
        total = math.fsum(member.weight for member in self.combine)
        return tuple(member.weight / total for member in self.combine)

    @property
    def needs_book(self) -> bool:
        """Whether it, or a member, is estimated on one portfolio's own returns."""
        return any(one.dependence.kind == "portfolio" for one in (self, *self.members))

    @model_validator(mode="before")
    @classmethod
    def _fill_absent_parts(cls, fields: Any) -> Any:
        if not isinstance(fields, Mapping):
            return fields
        if fields.get("combine"):
            return {"margin": _NoMargin(), "dependence": Combination(), **fields}
        return {"margin": _NoMargin(), **fields} if is_adaptive(fields) else fields

    @model_validator(mode="after")
    def _check_parts_combine(self) -> Self:
        if self.combine or isinstance(self.dependence, Combination):
            self._check_members()
        own_margin = self.margins or not isinstance(self.margin, _NoMargin)
        if self.dependence.kind == "adaptive" and own_margin:
            raise ValueError(
                "adaptive dependence brings its own volatility and takes no margin; to choose "
                "one, start from the preset fhs"
            )
        self.dependence.check_margin(self.margin)
        if self.margins:
            self._check_margins()
        return self

    def _check_margins(self) -> None:
        if self.combine:
            raise ValueError('a combination has no margins of its own; set "margins" on a member')
        if self.needs_book:
            raise ValueError(
                "a portfolio-level model has one margin, for the book's own returns, so it takes "
                'no "margins" by symbol; use a model of the assets, such as fhs or dcc-t'
            )
        for symbol, margin in self.margins.items():
            try:
                self.dependence.check_margin(margin)
            except ValueError as error:
                raise ValueError(f"the margin of {symbol}: {error}") from None
        if isinstance(self.dependence, EllipticalDependence):
            self.dependence.check_mix(self.all_margins)

    def _check_members(self) -> None:
        if not (isinstance(self.margin, _NoMargin) and isinstance(self.dependence, Combination)):
            raise ValueError(
                'a combination lists its members under "combine", and has no margin or '
                "dependence of its own"
            )
        check_member_count(len(self.combine))
        if any(member.combine for member in self.members):
            raise ValueError(NESTED)
        if len(calendars := sorted({member.calendar for member in self.members})) > 1:
            raise ValueError(
                f"the members of a combination must forecast the same day, but their calendars "
                f'are {" and ".join(calendars)}; give one "calendar" beside "combine"'
            )
        for name, value in shared_settings(self.members).items():
            if getattr(self, name) != value:
                raise ValueError(
                    f"every member has its own {name}, so the combination's is {value} and "
                    f"cannot be {getattr(self, name)}; set it on the members"
                )


NESTED = "a combination cannot be a member of another; list its members in the outer one"


def is_adaptive(fields: Mapping[str, Any]) -> bool:
    return fields.get("dependence") in (AdaptiveHistory(), AdaptiveHistory().model_dump())


def check_member_count(count: int) -> None:
    if not 2 <= count <= MAX_MEMBERS:
        raise ValueError(f"a combination takes 2 to {MAX_MEMBERS} members, not {count}")


def shared_settings(members: Sequence[Spec]) -> dict[str, Any]:
    """What a combination of these members reports as its own."""
    return {
        "window": max(members, key=lambda one: one.max_returns or math.inf).window,
        "calendar": members[0].calendar,
        "paths": max(one.paths for one in members),
        "seed": max(one.seed for one in members),
    }


Member.model_rebuild()
