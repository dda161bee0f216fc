"""Short names for specs. A running backtest groups forecasts by them, so they must not change."""

import hashlib
import json
from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache
from typing import Any

from pydantic import BaseModel

from service.platform.web.fields import MAX_LABEL_LENGTH
from varcore import PRESETS, Spec, VarError, resolve_spec

_SPEC_OVERRIDES = ("window", "calendar", "paths", "seed")
_PART_OVERRIDES = ("decay", "dof")
# Follows a spec's label where a named model has the same one.
SPEC_MARK = " (spec)"


@lru_cache(maxsize=1024)
def label_of(spec: Spec) -> str:
    """`hs`, `hs(window=500)`, or for any other composition a digest such as `custom-1a2b3c4d`."""
    if spec.combine:
        return _combination_label(spec)
    if spec.preset is not None:
        base = PRESETS[spec.preset].spec
        overrides = {
            name: getattr(spec, name)
            for name in _SPEC_OVERRIDES
            if getattr(spec, name) != getattr(base, name)
        }
        overrides |= sorted(set(_part_settings(spec)) - set(_part_settings(base)), key=str)
        with suppress(VarError):
            if resolve_spec({"preset": spec.preset, **overrides}) == spec:
                settings = ",".join(f"{name}={value}" for name, value in overrides.items())
                return f"{spec.preset}({settings})" if settings else spec.preset
    digest = hashlib.sha256(json.dumps(_choices(spec), sort_keys=True).encode()).hexdigest()
    return f"{spec.preset or 'custom'}-{digest[:8]}"


def _combination_label(spec: Spec) -> str:
    """`combine(2*fhs,hs)`, or a digest of that where it is too long to ask for."""
    terms = (
        ("" if one.weight == 1 else f"{one.weight:.15g}*") + label_of(one.spec)
        for one in spec.combine
    )
    label = f"combine({','.join(terms)})"
    digest = hashlib.sha256(label.encode()).hexdigest()
    return label if len(label) <= MAX_LABEL_LENGTH else f"combine-{digest[:8]}"


def _part_settings(part: BaseModel) -> Iterator[tuple[str, Any]]:
    for name, value in part:
        if isinstance(value, BaseModel):
            yield from _part_settings(value)
        elif name in _PART_OVERRIDES:
            yield name, value


def _choices(part: BaseModel) -> dict[str, Any]:
    """Without defaults, so that a release that adds a field leaves the digest alone."""
    fields = type(part).model_fields
    return {
        name: _choices(value) if isinstance(value, BaseModel) else _each(value)
        for name, value in part
        if name == "kind" or value != fields[name].default
    }


def _each(value: Any) -> Any:
    return {key: _choices(one) for key, one in value.items()} if isinstance(value, dict) else value
