"""Compiling kernels, and keeping them on disk between runs."""

import hashlib
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba.core import event

from gpumf import progress

PACKAGE = Path(__file__).resolve().parent
# Everything that ends up inside compiled code.
SHARED = (
    "bank.py",
    "scene.py",
    "sources.py",
    "draws.py",
    "corrections.py",
    "extents.py",
    "numpy_backend/philox.py",
)
SOURCES = [*sorted(PACKAGE.glob("*.py")), *(PACKAGE.parent / name for name in SHARED)]


def cache_folder() -> str:
    """A folder named after all the sources: Numba itself would not notice a change in a called file."""
    digest = hashlib.sha256(b"".join(path.read_bytes() for path in SOURCES if path.exists())).hexdigest()
    root = numba.config.CACHE_DIR or os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    return os.path.join(root, "gpumf", digest[:16])


_CACHE = cache_folder()
TRIED_VERSIONS = {(0, 68)}
_OPTIONS = {"nogil": True, "error_model": "numpy"}
_optimised: set[Callable[..., Any]] = set()


def kernel(function: Callable[..., Any]) -> Any:
    """Compile ``function`` when Python first calls it, or load it from the cache. It releases the GIL."""
    _optimised.add(function)
    return vector_kernel(function)


def vector_kernel(function: Callable[..., Any]) -> Any:
    """A `kernel` whose inner loops are written with the vectors of `simd`, and need little optimising."""
    configured, numba.config.CACHE_DIR = numba.config.CACHE_DIR, _CACHE
    try:
        return _quick_to_load(numba.njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:  # nowhere to write
        return numba.njit(**_OPTIONS)(function)
    finally:
        numba.config.CACHE_DIR = configured


def _quick_to_load(dispatcher: Any) -> Any:
    """Before it loads cached code Numba imports its whole compiler, which takes longer than a search.

    Kernels need only its runtime. This reaches into Numba, so it is done only for versions it was tried on.
    """
    if numba.version_info.short in TRIED_VERSIONS and hasattr(dispatcher, "_cache"):
        from numba.core.runtime import rtsys

        cache = dispatcher._cache

        def load_overload(signature: Any, context: Any) -> Any:
            rtsys.initialize(context)
            with cache._guard_against_spurious_io_errors():
                return cache._load_overload(signature, context)

        cache.load_overload = load_overload
    return dispatcher


def _jitable(function: Callable[..., Any], **options: bool) -> Any:
    return numba.extending.register_jitable(
        no_cpython_wrapper=True, no_cfunc_wrapper=True, error_model="numpy", **options
    )(function)


def part(function: Callable[..., Any]) -> Any:
    """Compile ``function`` as a part of the kernels that call it. Python cannot call it."""
    return _jitable(function)


def lean(function: Callable[..., Any]) -> Any:
    """A `part` that makes and returns no array, and so need not count references to any.

    Those counts are atomic, and threads that share an array would wait for each other.
    """
    return _jitable(function, _nrt=False)


def inline(function: Callable[..., Any]) -> Any:
    """A `lean` part that is always inlined, for the bodies of inner loops."""
    return _jitable(function, _nrt=False, forceinline=True)


class _Compiling(event.Listener):
    """Says once that there will be a wait, and keeps it short.

    Numba optimises a part anew within every caller, and at its usual level unrolls the loops further each
    time. So only kernels get that level, and of those only the ones that leave vectorising to the compiler.
    """

    def __init__(self) -> None:
        self._said, self._levels = False, list[Any]()

    def on_start(self, compilation: Any) -> None:
        function, level = compilation.data["dispatcher"].py_func, numba.config.OPT
        if not function.__module__.startswith(__package__):
            return
        if not self._said:
            self._said = True
            progress.notice("compiling for this CPU; it takes under a minute, and is kept for later runs")
        self._levels.append(level)
        numba.config.OPT = self._levels[0] if function in _optimised else type(level)(min(level, 1))

    def on_end(self, compilation: Any) -> None:
        if compilation.data["dispatcher"].py_func.__module__.startswith(__package__):
            numba.config.OPT = self._levels.pop()


event.register("numba:compile", _Compiling())
