"""The one way in which kernels are compiled and cached."""

import functools
import hashlib
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache

from filters._linking import HELPER_OPTIONS, NUMBA_IS_KNOWN

_Function = TypeVar("_Function", bound=Callable[..., Any])

_ROOT = Path(__file__).parent.parent
_IMPORT = re.compile(r"^from ((?:filters|daemon\.pipeline)\.[\w.]+) import", re.MULTILINE)

# Sums may be reordered and fused, so that loops vectorise. NaN keeps its meaning: it marks missing samples.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"contract", "reassoc", "arcp", "nsz"}}

_cached_kernels: list[Any] = []


class _LightCache(FunctionCache):  # type: ignore[misc]
    """Before it loads any machine code, numba imports all that it would need to compile, and SciPy's LAPACK.

    That takes a third of a second and 30 MB. The code itself needs only numba's memory allocator.
    """

    def load_overload(self, signature: Any, context: Any) -> Any:
        from numba.core.runtime import rtsys

        rtsys.initialize(context)
        with self._guard_against_spurious_io_errors():
            return self._load_overload(signature, context)


def lighten_every_cache() -> None:
    """For a process that is moxd's own: load other packages' cached functions, such as the simulator's, as lightly."""
    if NUMBA_IS_KNOWN:
        FunctionCache.load_overload = _LightCache.load_overload


def kernel(function: _Function) -> _Function:
    """Compile a function that Python calls, and cache it on disk if any cache directory is writable."""
    return _compiled(function, _OPTIONS)


def in_place_kernel(function: _Function) -> _Function:
    """A kernel that allocates no array, and whose helpers allocate none.

    It can do without numba's reference counting, which is most of the code to compile and much of the time to run.
    """
    return _compiled(function, _OPTIONS | {"_nrt": False})


def _compiled(function: _Function, options: dict[str, Any]) -> _Function:
    try:
        compiled = numba.njit(cache=True, no_cfunc_wrapper=True, **options)(function)
    except RuntimeError:
        return cast(_Function, numba.njit(**options)(function))
    if NUMBA_IS_KNOWN and hasattr(compiled, "_cache"):  # with NUMBA_DISABLE_JIT it is the plain function
        compiled._cache = _LightCache(function)
    # numba checks only the kernel's own file, and would keep stale machine code of its helpers in others.
    if index := getattr(getattr(compiled, "_cache", None), "_cache_file", None):
        index._source_stamp = _digest(function.__module__)
    _cached_kernels.append(compiled)
    return cast(_Function, compiled)


def compiled_afresh() -> bool:
    """Whether this process has had to compile a kernel that the next will find in the cache."""
    return any(compiled.stats.cache_misses for compiled in _cached_kernels if hasattr(compiled, "stats"))


def helper(function: _Function) -> _Function:
    """Compile a function that only kernels call. Its code is linked into theirs, and cached with them.

    It is written as loops over numbers: closures and comprehensions are not supported.
    """
    return cast(_Function, numba.extending.register_jitable(**HELPER_OPTIONS, **_OPTIONS)(function))


@functools.cache
def _digest(module: str) -> str:
    source = _ROOT.joinpath(*module.split(".")).with_suffix(".py").read_text(encoding="utf-8")
    imported = [_digest(name) for name in _IMPORT.findall(source)]
    return hashlib.sha256("".join([source, *imported]).encode()).hexdigest()
