"""The decorators for compiled kernels: cached on disk, free of the GIL, and off the clock while they compile."""

import os
from collections.abc import Callable
from contextlib import nullcontext, suppress
from functools import partial
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core.compiler_lock import global_compiler_lock
from numba.core.dispatcher import Dispatcher
from numba.cpython.unsafe import numbers

from ._compiling import compiling
from ._errors import SolverError
from ._kernel_cache import KernelCache, reached_from
from ._kernel_pipeline import Pipeline

if numba.config.DISABLE_JIT:
    raise SolverError(
        "The searches rely on 64-bit arithmetic that wraps around, so they cannot run as plain Python. "
        "Unset NUMBA_DISABLE_JIT."
    )

_Function = TypeVar("_Function", bound=Callable[..., Any])

# For use inside kernels, where they give plain machine integers. Python's types for them would say otherwise.
trailing_zeros: Any = numbers.trailing_zeros
unsigned: Any = np.uint64  # Numba tests a signed index for being negative at every use, and an unsigned one never.
signed: Any = np.int64

_kernels: list[Dispatcher] = []


def _compiled(function: _Function, **options: Any) -> _Function:
    compiled: Any = numba.njit(
        nogil=True, error_model="numpy", no_cfunc_wrapper=True, pipeline_class=Pipeline, **options
    )(function)
    with suppress(RuntimeError):  # It has no source file, or the user has told numba to look elsewhere.
        compiled._cache = KernelCache(compiled)
    # Numba would compile a kernel again for every constant that another kernel passes to it.
    template = compiled.get_call_template
    compiled.get_call_template = lambda types, named: template(tuple(map(numba.types.unliteral, types)), named)
    compiled.compile = partial(_loaded_or_compiled, compiled, compiled.compile)
    _kernels.append(compiled)
    return cast(_Function, compiled)


def _loaded_or_compiled(kernel: Any, numbas_own: Callable[[Any], Any], signature: Any) -> Any:
    """Stands in for a kernel's `compile`, to stop the clock and take the file lock only if there is compiling to do.

    Numba's own method looks in the cache first, so it finds what another process has compiled while this one waited.
    """
    cache, codegen = kernel._cache, kernel.targetctx.codegen()
    with global_compiler_lock:
        is_loaded = tuple(getattr(signature, "args", signature)) in kernel.overloads
        if is_loaded or (isinstance(cache, KernelCache) and cache.has(signature, codegen)):
            return numbas_own(signature)
        is_kept = _is_kept(kernel)
        with compiling(is_kept=is_kept), cache.claimed(signature, codegen) if is_kept else nullcontext():
            return numbas_own(signature)


def _is_kept(kernel: Dispatcher) -> bool:
    return isinstance(kernel._cache, KernelCache) and kernel._cache.is_writable


def cache_folder() -> str | None:
    """The folder under which the imported modules' kernels are saved, or None if some cannot be."""
    if not all(map(_is_kept, _kernels)):
        return None
    return os.path.commonpath([one._cache.cache_path for one in _kernels])


def kernels_not_yet_run() -> list[str]:
    """Names the imported kernels that this process has not called, neither directly nor through another kernel."""
    run = set[Dispatcher]().union(*(reached_from(one) for one in _kernels if one.signatures))
    return [f"{one.py_func.__module__}.{one.py_func.__name__}" for one in _kernels if one not in run]


def kernel(function: _Function) -> _Function:
    """A kernel that may allocate arrays."""
    return _compiled(function, _nrt=True)


def lean(function: _Function) -> _Function:
    """A kernel that allocates nothing, and so need not count references to its arrays on every call."""
    return _compiled(function, _nrt=False)


def summing(function: _Function) -> _Function:
    """A `lean` kernel that may add floats in any order, and so several at once."""
    return _compiled(function, _nrt=False, fastmath={"reassoc", "contract"})


def inner(function: _Function) -> _Function:
    """A `lean` kernel that only other kernels can call, which makes it much quicker to compile."""
    return _compiled(function, _nrt=False, no_cpython_wrapper=True)


def inline(function: _Function) -> _Function:
    """A small `inner` kernel that is copied into its callers."""
    return _compiled(function, _nrt=False, no_cpython_wrapper=True, forceinline=True)
