"""Named specs, and the overrides that adjust them."""

import difflib
from collections.abc import Iterator, Mapping
from types import MappingProxyType
from typing import Any

from pydantic import ValidationError

from varcore.errors import InvalidSpecError
from varcore.presets.classic import CLASSIC_PRESETS
from varcore.presets.copulas import COPULA_PRESETS
from varcore.presets.preset import Preset
from varcore.spec import Spec

DEFAULT_PRESET = "fhs"

# The override that sets a field wherever the parts have it.
_PART_OVERRIDES = ("decay", "dof")

PRESETS: Mapping[str, Preset] = MappingProxyType(CLASSIC_PRESETS | COPULA_PRESETS)


def resolve_spec(spec: str | Mapping[str, Any] | Spec = "default") -> Spec:
    """A preset name, a preset with overrides, or a full composition, as a complete `Spec`."""
    if isinstance(spec, Spec):
        return spec
    if isinstance(spec, str):
        return _find_preset(spec)
    fields = dict(spec)
    overrides = {name: fields.pop(name) for name in _PART_OVERRIDES if name in fields}
    if (preset := fields.pop("preset", None)) is not None:
        fields = _find_preset(preset).model_dump() | fields
    elif not {"margin", "dependence"} <= fields.keys():
        raise InvalidSpecError('a spec needs a "preset", or both a "margin" and a "dependence"')
    resolved = _validate(fields)
    if not overrides:
        return resolved
    fields = resolved.model_dump()
    for name, value in overrides.items():
        holders = [part for part in _parts(fields) if name in part]
        if not holders:
            raise InvalidSpecError(f"no part of {preset or 'this spec'} has a {name}; leave it out")
        for part in holders:
            part[name] = value
    return _validate(fields)


def _find_preset(name: str) -> Spec:
    if found := PRESETS.get(DEFAULT_PRESET if name == "default" else name):
        return found.spec
    close = difflib.get_close_matches(name.lower(), PRESETS, n=1)
    hint = f"did you mean {close[0]!r}? " if close else ""
    raise InvalidSpecError(f"unknown preset {name!r}; {hint}The presets are {', '.join(PRESETS)}")


def _validate(fields: dict[str, Any]) -> Spec:
    try:
        return Spec.model_validate(fields)
    except ValidationError as error:
        faults = (
            ".".join(map(str, ("spec", *fault["loc"])))
            + f": {fault['msg'].removeprefix('Value error, ')}"
            for fault in error.errors()
        )
        raise InvalidSpecError("; ".join(faults)) from None


def _parts(fields: dict[str, Any]) -> Iterator[dict[str, Any]]:
    for value in fields.values():
        if isinstance(value, dict):
            yield value
            yield from _parts(value)
