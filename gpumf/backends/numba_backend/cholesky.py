"""Solving with a Fisher matrix, some of whose parameters are held."""

import math

from gpumf.arrays import FloatArray
from gpumf.backends.numba_backend.jit import lean
from gpumf.backends.numba_backend.simd import peek, poke
from gpumf.backends.sources import RIDGE


@lean
def factorise(fisher: FloatArray, free: FloatArray, lower: FloatArray) -> None:
    """The Cholesky factor for the free parameters, with its diagonal inverted; zero for the others."""
    n = len(free)
    for i in range(n):
        diagonal = peek(fisher, i * n + i)
        is_free = free[i] > 0 and diagonal > 0
        for j in range(i + 1):
            rest = peek(fisher, i * n + j) if is_free else 0.0
            for k in range(j):
                rest -= peek(lower, i * n + k) * peek(lower, j * n + k)
            if j < i:
                rest *= peek(lower, j * n + j)
            elif is_free:
                rest = 1 / math.sqrt(max(rest, 0.0) + RIDGE * diagonal)
            poke(lower, i * n + j, rest)


@lean
def solve(lower: FloatArray, right: FloatArray, out: FloatArray) -> None:
    n = len(right)
    for i in range(n):
        rest = peek(right, i)
        for k in range(i):
            rest -= peek(lower, i * n + k) * peek(out, k)
        poke(out, i, rest * peek(lower, i * n + i))
    for i in range(n - 1, -1, -1):
        rest = peek(out, i)
        for k in range(i + 1, n):
            rest -= peek(lower, k * n + i) * peek(out, k)
        poke(out, i, rest * peek(lower, i * n + i))


@lean
def variance(lower: FloatArray, parameter: int, work: FloatArray) -> float:
    """One element of the diagonal of the inverse."""
    n, result = len(work), 0.0
    for i in range(parameter, n):
        rest = 1.0 if i == parameter else 0.0
        for k in range(parameter, i):
            rest -= peek(lower, i * n + k) * peek(work, k)
        poke(work, i, rest * peek(lower, i * n + i))
        result += peek(work, i) ** 2
    return result
