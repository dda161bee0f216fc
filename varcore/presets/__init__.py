"""Named specs, and the overrides that adjust them."""

import difflib
from collections.abc import Iterator, Mapping
from itertools import compress
from types import MappingProxyType
from typing import Any

from pydantic import ValidationError

from varcore.errors import InvalidSpecError
from varcore.presets.classic import CLASSIC_PRESETS
from varcore.presets.copulas import COPULA_PRESETS
from varcore.presets.preset import Preset
from varcore.spec import NESTED, Spec, check_member_count, is_adaptive, shared_settings

DEFAULT_PRESET = "fhs-adaptive"
# The default has no parts to adjust, so a spec that adjusts them starts from this one.
_ADJUSTABLE_DEFAULT = "fhs"

# The override that sets a field wherever the parts have it.
_PART_OVERRIDES = ("decay", "dof")
# Beside "combine", these go to every member that does not give its own.
_SHARED = ("window", "calendar", "paths", "seed")

PRESETS: Mapping[str, Preset] = MappingProxyType(CLASSIC_PRESETS | COPULA_PRESETS)


def resolve_spec(spec: str | Mapping[str, Any] | Spec = "default") -> Spec:
    """A preset name, a preset with overrides, a full composition or a combination, in full."""
    if isinstance(spec, Spec):
        return spec
    if isinstance(spec, str):
        return _find_preset(spec)
    fields = dict(spec)
    if "combine" in fields:
        return _combination(fields)
    overrides = {name: fields.pop(name) for name in _PART_OVERRIDES if name in fields}
    if (preset := fields.pop("preset", None)) is not None:
        if preset == "default" and (
            overrides or fields.keys() & {"margin", "margins", "dependence"}
        ):
            preset = _ADJUSTABLE_DEFAULT
        fields = _find_preset(preset).model_dump() | fields
    elif not ({"margin", "dependence"} <= fields.keys() or is_adaptive(fields)):
        raise InvalidSpecError(
            'a spec needs a "preset", both a "margin" and a "dependence", or "combine"'
        )
    resolved = _validate(fields)
    if not overrides:
        return resolved
    fields = resolved.model_dump()
    for name, value in overrides.items():
        holders = [part for part in _parts(fields) if name in part and _is_part(part)]
        if not holders:
            raise InvalidSpecError(f"no part of {preset or 'this spec'} has a {name}; leave it out")
        for part in holders:
            part[name] = value
    return _validate(fields)


def _combination(fields: dict[str, Any]) -> Spec:
    entries = fields["combine"]
    if not isinstance(entries, list | tuple):
        raise InvalidSpecError('"combine" is a list, such as ["fhs", {"spec": "hs", "weight": 2}]')
    for name in ("preset", *_PART_OVERRIDES):
        if fields.get(name) is not None:
            raise InvalidSpecError(f"a combination has no {name} of its own; set it on a member")
    try:
        check_member_count(len(entries))
    except ValueError as error:
        raise InvalidSpecError(str(error)) from None
    shared, members = {name: fields[name] for name in _SHARED if name in fields}, []
    unused, flexible = dict(shared), []
    for number, entry in enumerate(entries, start=1):
        member = dict(entry) if isinstance(entry, Mapping) and "spec" in entry else {"spec": entry}
        try:
            own = _member_fields(member["spec"])
            members.append(member | {"spec": resolve_spec(shared | own)})
        except InvalidSpecError as error:
            raise InvalidSpecError(f"member {number} of the combination: {error}") from None
        unused = {name: value for name, value in unused.items() if name in own}
        flexible.append(
            own.get("preset") in ("default", DEFAULT_PRESET) and "calendar" not in shared | own
        )
    # Members must share a calendar, so the default gives up its own unless it was asked for.
    fixed = [one["spec"].calendar for one, free in zip(members, flexible, strict=True) if not free]
    for one in compress(members, flexible if fixed else ()):
        one["spec"] = one["spec"].model_copy(update={"calendar": fixed[0]})
    # A setting that reached no member is refused, unless it agrees with theirs.
    settings = shared_settings([member["spec"] for member in members]) | unused
    return _validate(fields | settings | {"combine": members})


def _member_fields(spec: Any) -> dict[str, Any]:
    if isinstance(spec, Spec):
        spec = spec.model_dump()
    fields = {"preset": spec} if isinstance(spec, str) else spec
    if not (isinstance(fields, Mapping) and isinstance(fields.get("preset"), str | None)):
        raise InvalidSpecError('a member is a spec, or an object like {"spec": "hs", "weight": 2}')
    if "combine" in fields:
        raise InvalidSpecError(NESTED)
    if "weight" in fields:
        raise InvalidSpecError('a weight goes beside its spec, as in {"spec": "hs", "weight": 2}')
    return dict(fields)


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


def _is_part(fields: dict[str, Any]) -> bool:
    """The keys of "margins" are symbols, which may be spelled like anything."""
    return isinstance(fields.get("kind"), str)
