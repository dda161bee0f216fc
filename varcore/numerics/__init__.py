"""General numerics: arrays, compilation, optimisation, distributions and tests."""
