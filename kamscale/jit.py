"""One way to compile a kernel."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def jit(function: Function | None = None, /, **options: Any) -> Any:
    """Compile a serial kernel that releases the GIL, since parallelism is Dask's alone. Takes numba's options."""

    def compile_lazily(function: Function) -> Function:
        settings = {"nogil": True, "error_model": "numpy", **options}
        try:
            return cast(Function, numba.njit(cache=True, **settings)(function))
        except RuntimeError:  # no folder to cache in: a read-only install, and no home
            return cast(Function, numba.njit(**settings)(function))

    return compile_lazily if function is None else compile_lazily(function)
