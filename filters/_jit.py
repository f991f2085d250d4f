"""The one way in which kernels are compiled and cached."""

import functools
import hashlib
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

_Function = TypeVar("_Function", bound=Callable[..., Any])

_ROOT = Path(__file__).parent.parent
_IMPORT = re.compile(r"^from (filters\.[\w.]+) import", re.MULTILINE)

# Sums may be reordered and fused, so that loops vectorise. NaN keeps its meaning: it marks missing samples.
_OPTIONS = {"error_model": "numpy", "fastmath": {"contract", "reassoc", "arcp", "nsz"}}

_cached_kernels: list[Any] = []


def kernel(function: _Function) -> _Function:
    """Compile a function that Python calls, and cache it on disk if any cache directory is writable."""
    try:
        compiled = numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:
        return cast(_Function, numba.njit(**_OPTIONS)(function))
    # numba checks only the kernel's own file, and would keep stale machine code of its helpers in others.
    if index := getattr(getattr(compiled, "_cache", None), "_cache_file", None):
        index._source_stamp = _digest(function.__module__)
    _cached_kernels.append(compiled)
    return cast(_Function, compiled)


def compiled_afresh() -> bool:
    """Whether this process has had to compile a kernel that the next will find in the cache."""
    return any(compiled.stats.cache_misses for compiled in _cached_kernels if hasattr(compiled, "stats"))


def helper(function: _Function) -> _Function:
    """Compile a function that only kernels call. Its code is linked into theirs, and cached with them."""
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, **_OPTIONS}
    return cast(_Function, numba.extending.register_jitable(**options)(function))


@functools.cache
def _digest(module: str) -> str:
    source = _ROOT.joinpath(*module.split(".")).with_suffix(".py").read_text(encoding="utf-8")
    imported = [_digest(name) for name in _IMPORT.findall(source)]
    return hashlib.sha256("".join([source, *imported]).encode()).hexdigest()
