"""How many paths a simulated model draws."""

from varcore.notices import Notice
from varcore.spec import Spec

# Paths x assets. The scenarios of one forecast then take at most 200 MB.
_MAX_DRAWS = 25_000_000


def path_count(spec: Spec, width: int) -> tuple[int, tuple[Notice, ...]]:
    """`spec.paths`, or fewer with a warning for a very wide book."""
    if spec.paths * width <= _MAX_DRAWS:
        return spec.paths, ()
    paths = _MAX_DRAWS // width // 1000 * 1000
    message = f"For {width} assets the simulation draws {paths} paths rather than {spec.paths}."
    return paths, (Notice("paths_reduced", message),)
