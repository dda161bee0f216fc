"""Named models, their fits, and the presets that specs start from."""
