"""Logarithms and exponentials of vectors."""

from gpumf.backends.numba_backend.jit import inline
from gpumf.backends.numba_backend.simd import Vector, binary_exponent, splat

SMALL = 0.125


@inline
def log1p(x: Vector) -> Vector:
    """ln(1 + x) for x > −1, to float32 precision, by the series of 2·artanh."""
    one = splat(1.0)
    exponent, scale = binary_exponent(one + x)
    rest = x * scale + (scale - one)  # exactly x where that is small
    s = rest / (rest + splat(2.0))
    z = s * s
    series = splat(2.0) + z * (splat(2 / 3) + z * (splat(2 / 5) + z * (splat(2 / 7) + z * splat(2 / 9))))
    return exponent * splat(0.6931471805599453) + s * series


@inline
def small_log1p(x: Vector) -> Vector:
    """`log1p` in a third of the time, for x up to `SMALL`."""
    series = splat(1 / 3) + x * (splat(-0.248627) + x * splat(0.170548))
    return x + x * x * (splat(-0.5) + x * series)


@inline
def exp(x: Vector) -> Vector:
    """To a part in a million, for x from −2.5 to 2.5."""
    y = x * splat(1 / 8)
    series = splat(1 / 24) + y * (splat(1 / 120) + y * splat(1 / 720))
    rise = y + y * y * (splat(1 / 2) + y * (splat(1 / 6) + y * series))
    for _ in range(3):
        rise = rise * (rise + splat(2.0))
    return splat(1.0) + rise
