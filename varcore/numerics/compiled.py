"""The one way that kernels are compiled."""

import os
from collections import defaultdict
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba import types

# Read-only types accept writable arrays too, so each kernel is compiled exactly once.
VECTOR = types.Array(types.float64, 1, "C", readonly=True)
MATRIX = types.Array(types.float64, 2, "C", readonly=True)
WRITABLE_VECTOR = types.Array(types.float64, 1, "C")
WRITABLE_MATRIX = types.Array(types.float64, 2, "C")
FLAGS = types.Array(types.bool_, 1, "C", readonly=True)
WRITABLE_FLAGS = types.Array(types.bool_, 1, "C")
INDICES = types.Array(types.int64, 1, "C", readonly=True)
INDEX_MATRIX = types.Array(types.int64, 2, "C", readonly=True)
FLOAT = types.float64
INT = types.int64

# With this variable set, imports compile nothing, and `compile_from_last` does.
_LATER = "VARCORE_COMPILE_LATER"
_waiting: dict[str, list[tuple[Any, tuple[Any, ...]]]] = defaultdict(list)

_Function = TypeVar("_Function", bound=Callable[..., Any])


def compiled(
    *arguments: Any, any_order: bool = False, inline: bool = False, fused: bool = False
) -> Callable[[_Function], _Function]:
    """Compile at import for these argument types, so that no call ever waits for the compiler.

    Numba's cache does not notice a change in another file: a kernel may only call kernels of its
    own module. `any_order` lets it reorder sums, so that they run on vector instructions. A loop
    that calls a kernel runs on them only if that kernel is `inline`, which also makes it `fused`:
    a product and a sum may then be one instruction.
    """

    def decorate(function: _Function) -> _Function:
        fastmath = {"reassoc"} if any_order else {"contract"} if inline or fused else False
        options = {
            "nogil": True,
            "error_model": "numpy",
            "fastmath": fastmath,
            "forceinline": inline,
        }
        if _LATER in os.environ:
            kernel = numba.njit(cache=True, **options)(function)
            _waiting[function.__module__].append((kernel, arguments))
            return cast(_Function, kernel)
        try:
            kernel = numba.njit(arguments, cache=True, **options)(function)
        except RuntimeError as error:
            if "cannot cache" not in str(error):
                raise
            # Nowhere to write a cache: every start compiles, to the same code.
            kernel = numba.njit(arguments, **options)(function)
        return cast(_Function, kernel)

    return decorate


def compile_from_last() -> None:
    """Into the cache, for a process that is importing the same modules from the first."""
    for kernels in reversed(_waiting.values()):
        for kernel, arguments in kernels:
            kernel.compile(arguments)
            kernel.disable_compile()  # Its callers then bind to these types, as they do at import.
