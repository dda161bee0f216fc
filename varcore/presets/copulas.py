"""Presets for copula models."""

from varcore.presets.preset import Preset

COPULA_PRESETS: dict[str, Preset] = {}
