"""The one way in which kernels are compiled: serial, lazy, and cached wherever that is possible."""

import os
import pickle
import stat
import tempfile
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any, TypeVar, cast

import numba
from numba.core import cgutils
from numba.core.serialize import dumps
from numba.core.types import unliteral
from numba.extending import intrinsic

F = TypeVar("F", bound=Callable[..., Any])


def _private_cache_folder() -> str:
    """A cache holds code that will be run, so nobody else may be able to write to it."""
    folder = os.path.join(tempfile.gettempdir(), f"pmh-numba-{os.getuid()}")
    os.makedirs(folder, mode=0o700, exist_ok=True)
    found = os.lstat(folder)
    if not stat.S_ISDIR(found.st_mode) or found.st_uid != os.getuid() or found.st_mode & 0o022:
        raise PermissionError(folder)
    return folder


class _CheckedFiles:
    """A kernel's cache files, in which damage costs only a compilation.

    numba writes them without fsync or a checksum, and would fail on them, or run garbled code.
    """

    def __init__(self, files: Any) -> None:
        self._files, self.flush = files, files.flush

    def load(self, key: Any) -> Any:
        with suppress(Exception):  # a damaged pickle raises nearly every type
            packed, checksum = self._files.load((key, "crc32"))
            if zlib.crc32(packed) == checksum and (stored := pickle.loads(packed))[0] == key:
                return stored[1]
        return None

    def save(self, key: Any, code: Any) -> None:
        packed = dumps((key, code))
        save = partial(self._files.save, (key, "crc32"), (packed, zlib.crc32(packed)))
        with suppress(OSError):  # as on a full disk
            try:
                save()
            except Exception:  # the index is damaged
                self.flush()
                save()


def _jit(function: F, **options: Any) -> Any:
    """Left alone, numba compiles a kernel again for each constant that another one passes it."""
    compiled = numba.njit(no_cfunc_wrapper=True, error_model="numpy", **options)(function)
    if typed := getattr(compiled, "get_call_template", None):
        compiled.get_call_template = lambda given, named: typed([*map(unliteral, given)], named)
    return compiled


def _compile(function: F, **options: Any) -> F:
    jit = partial(_jit, function, nogil=True, **options)
    try:
        cached = jit(cache=True)
    except RuntimeError:  # a read-only install and no writable home
        try:
            numba.config.CACHE_DIR = _private_cache_folder()
            cached = jit(cache=True)
        except (OSError, RuntimeError):
            return cast(F, jit())
    with suppress(AttributeError):  # compiling is switched off, or numba has renamed these
        cached._cache._cache_file = _CheckedFiles(cached._cache._cache_file)
    return cast(F, cached)


def kernel(function: F) -> F:
    """Compile on first call. The cache does not notice edits to a kernel in another file."""
    return _compile(function)


def fast_kernel(function: F) -> F:
    """A kernel whose floating-point sums may be reordered, so that its loops run on vectors."""
    return _compile(function, fastmath=True)


def inner(function: F) -> F:
    """A kernel that only other kernels call. It compiles sooner, and is cached as part of them."""
    return cast(F, _jit(function, no_cpython_wrapper=True))


def inline(function: F) -> F:
    """A small helper that is compiled into its callers."""
    return _compile(function, inline="always")


@intrinsic
def _count_bits(context: Any, value: Any) -> Any:
    """One instruction, which the compiler does not find by itself."""
    return numba.int64(numba.uint64), lambda _, builder, __, given: builder.ctpop(given[0])


count_bits = cast(Callable[[Any], int], _count_bits)  # of a uint64, in kernels


@intrinsic
def _lowest_bit(context: Any, value: Any) -> Any:
    def generate(_: Any, builder: Any, __: Any, given: Any) -> Any:
        return builder.cttz(given[0], cgutils.false_bit)

    return numba.int64(numba.uint64), generate


lowest_bit = cast(Callable[[Any], int], _lowest_bit)  # its place in a uint64, or 64


# Empty kernels. In the cache they stand for the real ones, and go out of date with them.
@kernel
def _mark_of_extractor() -> None:
    pass


@kernel
def _mark_of_rest() -> None:
    pass


MARKS: dict[str, Any] = {"extractor": _mark_of_extractor, "rest": _mark_of_rest}


def is_missing(mark: str) -> bool:
    """Whether there is a cache, and that one of the MARKS has not been called on this machine."""
    empty = MARKS[mark]
    with suppress(AttributeError):  # compiling is switched off, or numba has renamed these
        if not empty.signatures and empty.stats.cache_path is not None:
            return empty._cache.load_overload((), empty.targetctx) is None
    return False
