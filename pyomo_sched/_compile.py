"""The decorators for compiled kernels: cached on disk, free of the GIL, and off the clock while they compile."""

import logging
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.cpython.unsafe import numbers

from . import _clock

_Function = TypeVar("_Function", bound=Callable[..., Any])
trailing_zeros: Any = numbers.trailing_zeros  # For kernels.
_uncached: list[Callable[..., Any]] = []
_log = logging.getLogger("pyomo_sched")


def _compiled(function: _Function, **options: Any) -> _Function:
    options |= {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    try:
        compiled: Any = numba.njit(cache=True, **options)(function)
    except RuntimeError:  # No folder is writable, so each process compiles anew.
        compiled = numba.njit(**options)(function)
        _uncached.append(function)
    # Numba would compile a kernel again for every constant that another kernel passes to it.
    template = compiled.get_call_template
    compiled.get_call_template = lambda types, named: template(tuple(map(numba.types.unliteral, types)), named)
    return cast(_Function, compiled)


def is_cached() -> bool:
    return not _uncached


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


class _Compiling(event.Listener):
    """Numba sends this event only for a kernel that is not in its cache."""

    announced = False

    def on_start(self, started: Any) -> None:
        if self._ours(started):
            _clock.pause()
            if not self.announced:
                self.announced = True
                _log.warning("Compiling kernels. This happens once, and does not count against the time limit.")

    def on_end(self, ended: Any) -> None:
        if self._ours(ended):
            _clock.resume()

    @staticmethod
    def _ours(compilation: Any) -> bool:
        return bool((compilation.data["dispatcher"].py_func.__module__ or "").startswith("pyomo_sched."))


event.register("numba:compile", _Compiling())
