"""Keeps compiled kernels on disk, under a fingerprint of all that is compiled into them.

Numba's own cache looks only at the date of a kernel's file. But the machine code also holds every kernel that it
calls, every constant that it reads and the layout of every tuple that it takes, and those live in other files.
"""

import hashlib
import os
import pickle
import sys
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from enum import Enum
from functools import cache
from itertools import takewhile
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numba
import numpy as np
from numba.core import caching, serialize, types
from numba.core.dispatcher import Dispatcher

from ._by_reference import Reference

_PACKAGE = __name__.rpartition(".")[0]
_SECONDS_TO_WAIT = 60  # For another process that compiles the same kernel. It may have been suspended.


# Numba's ways to find a folder. It takes the first that can be written.
_NUMBAS_LOCATORS = caching.CompileResultCacheImpl._locator_classes
_BY_VARIABLE, _BESIDE_THE_SOURCE, _IN_THE_USERS_CACHE = _NUMBAS_LOCATORS[:3]


class _NoWritableFolder(_BESIDE_THE_SOURCE):  # type: ignore[valid-type,misc]
    """The last resort, where numba would do without a cache. Kernels that are there already can still be read."""

    def ensure_cache_path(self) -> None:
        pass


class _Packing(caching.CompileResultCacheImpl):
    _locator_classes = (*_NUMBAS_LOCATORS, _NoWritableFolder)


class KernelCache(caching.FunctionCache):
    """One file for each signature of a kernel. Numba still chooses the folder to write to, and packs the machine code.

    The folders that numba passed over are read too, since an image is often filled once and then run read-only.
    """

    _impl_class = _Packing

    def __init__(self, kernel: Dispatcher) -> None:
        super().__init__(kernel.py_func)
        self.is_writable = not isinstance(self._impl.locator, _NoWritableFolder)
        self._cache_file = _Files(Path(self.cache_path), self._passed_over(kernel.py_func), kernel)

    def _passed_over(self, function: FunctionType) -> list[Path]:
        kinds = [_BY_VARIABLE] if numba.config.CACHE_DIR else []
        kinds += [_BESIDE_THE_SOURCE, _IN_THE_USERS_CACHE]
        read_only = takewhile(lambda kind: type(self._impl.locator) is not kind, kinds)
        return [Path(kind(function, function.__code__.co_filename).get_cache_path()) for kind in read_only]

    def _index_key(self, signature: Any, codegen: Any) -> str:
        arguments = getattr(signature, "args", signature)
        return _digest([*map(_layout, arguments), codegen.magic_tuple(), sys.implementation.cache_tag])

    def has(self, signature: Any, codegen: Any) -> bool:
        return bool(self._cache_file.has(self._index_key(signature, codegen)))

    @contextmanager
    def claimed(self, signature: Any, codegen: Any) -> Iterator[None]:
        """Of processes that need the same kernel, one compiles it and the others wait. Without locks, each does."""
        from filelock import FileLock

        with ExitStack() as stack:
            with suppress(OSError, NotImplementedError):  # A timeout is an OSError.
                lock = FileLock(self._cache_file.path(self._index_key(signature, codegen)).with_suffix(".lock"))
                stack.enter_context(lock.acquire(timeout=_SECONDS_TO_WAIT, poll_interval=0.02))
            yield


class _Files:
    """The files of one kernel. Each begins with its fingerprint, so that an outdated one is never unpickled."""

    def __init__(self, folder: Path, read_only: list[Path], kernel: Dispatcher) -> None:
        self._folder = folder
        self._readable = [folder, *read_only]
        self._kernel = kernel
        self._stem = f"{kernel.py_func.__module__.rpartition('.')[2]}.{kernel.py_func.__name__}"

    def has(self, key: str) -> bool:
        for folder in self._readable:
            with suppress(OSError), (folder / self._name(key)).open("rb") as file:
                if file.readline().strip() == fingerprint(self._kernel).encode():
                    return True
        return False

    def load(self, key: str) -> object | None:
        for folder in self._readable:
            with suppress(OSError, EOFError, pickle.UnpicklingError):
                stamp, _, packed = (folder / self._name(key)).read_bytes().partition(b"\n")
                if stamp == fingerprint(self._kernel).encode():
                    return pickle.loads(packed)
        return None

    def save(self, key: str, compiled: object) -> None:
        """Other processes see the whole file or none of it. A full disk only means compiling again next time."""
        draft = self._folder / f"{uuid.uuid4().hex}.tmp"
        try:
            draft.write_bytes(fingerprint(self._kernel).encode() + b"\n" + serialize.dumps(compiled))
            os.replace(draft, self.path(key))
        except OSError:
            with suppress(OSError):
                draft.unlink()

    def flush(self) -> None:
        for path in self._folder.glob(f"{self._stem}-*.nbc"):
            path.unlink(missing_ok=True)

    def path(self, key: str) -> Path:
        return self._folder / self._name(key)

    def _name(self, key: str) -> str:
        return f"{self._stem}-{key}.nbc"


@cache
def fingerprint(kernel: Dispatcher) -> str:
    """A hash of the kernel and all that it calls: their code, their options, and the globals that they name."""
    parts: list[object] = [numba.__version__, np.__version__, numba.config.BOUNDSCHECK]
    for one in sorted(reached_from(kernel), key=_full_name):
        function = one.py_func
        options = {name: _described(setting) for name, setting in one.targetoptions.items()}
        named = {name: _described(item) for name, item in _globals_named(function)}
        parts += [_full_name(one), options, _described(function.__code__), _described(function.__defaults__), named]
    return _digest(parts)


def reached_from(kernel: Dispatcher) -> set[Dispatcher]:
    """The kernel itself, and those that it calls, however indirectly."""
    reached, waiting = {kernel}, [kernel]
    while waiting:
        for _, item in _globals_named(waiting.pop().py_func):
            if isinstance(item, Dispatcher) and item not in reached:
                reached.add(item)
                waiting.append(item)
    return reached


def _globals_named(function: FunctionType) -> Iterator[tuple[str, object]]:
    """Yields the globals that the function names, and what it takes from this package's modules by `module.name`."""
    names = sorted(_names_in(function.__code__))
    for name in names:
        if name not in function.__globals__:
            continue
        item = function.__globals__[name]
        yield name, item
        if isinstance(item, ModuleType) and item.__name__.startswith(_PACKAGE):
            yield from ((f"{name}.{member}", vars(item)[member]) for member in names if member in vars(item))


def _names_in(code: CodeType) -> set[str]:
    nested = (_names_in(constant) for constant in code.co_consts if isinstance(constant, CodeType))
    return set(code.co_names).union(*nested)


def _described(item: object) -> object:
    """All that compiled code can depend on, with the same `repr` in every process."""
    if isinstance(item, CodeType):
        return item.co_code, item.co_names, item.co_varnames, item.co_argcount, _described(item.co_consts)
    if isinstance(item, tuple):
        return _described(type(item)), [_described(member) for member in item]
    if isinstance(item, set | frozenset):
        return sorted(map(repr, item))
    if isinstance(item, np.ndarray):
        return item.dtype, item.shape, item.tobytes()
    if isinstance(item, type) and issubclass(item, Enum):
        return _full_name(item), list(item)
    if isinstance(item, type):
        return _full_name(item), getattr(item, "_fields", None)
    if isinstance(item, ModuleType):
        return item.__name__
    return _full_name(item) if callable(item) else item


def _layout(argument: types.Type) -> object:
    """Describes an argument's type in full. Numba's name for a tuple lacks its module and the order of its fields."""
    if isinstance(argument, Reference):
        return "by reference", _layout(argument.target)
    if not isinstance(argument, types.BaseTuple):
        return str(argument)
    return _described(getattr(argument, "instance_class", None)), [_layout(member) for member in argument]


def _full_name(item: Any) -> str:
    return f"{getattr(item, '__module__', None)}.{item.__name__}"


def _digest(parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:24]
