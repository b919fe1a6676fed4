"""exp, ln and sine as plain arithmetic, good to 1e-10, so that loops over them are vectorised."""

import numpy as np

from dcmstream._core.jit import lean

_LN_2 = float(np.log(2.0))
_HALF_ROOT = int(np.float64(np.sqrt(0.5)).view(np.int64))
_MANTISSA = 52  # bits


@lean
def exp(x: float) -> float:
    """It saturates beyond ±700, and keeps a NaN."""
    held = -700.0 if x < -700.0 else 700.0 if x > 700.0 else x
    twos = np.rint(held * (1.0 / _LN_2))
    r = held - twos * _LN_2
    tail = 1 / 120 + r * (1 / 720 + r * (1 / 5040 + r * (1 / 40320 + r * (1 / 362880))))
    series = 1.0 + r * (1.0 + r * (1 / 2 + r * (1 / 6 + r * (1 / 24 + r * tail))))
    power = np.int64((np.int64(twos if twos == twos else 0.0) + 1023) << _MANTISSA)
    return float(series * power.view(np.float64))


@lean
def log(x: float) -> float:
    """For a positive x. An infinity or a NaN gives NaN."""
    bits = np.float64(x).view(np.int64)
    twos = (bits - _HALF_ROOT) >> _MANTISSA
    rest = np.int64(bits - (twos << _MANTISSA)).view(np.float64)
    s = (rest - 1.0) / (rest + 1.0)
    q = s * s
    series = 1.0 + q * (1 / 3 + q * (1 / 5 + q * (1 / 7 + q * (1 / 9 + q * (1 / 11 + q / 13)))))
    return float(twos * _LN_2 + 2.0 * s * series + 0.0 * x)


@lean
def turn(angle: float) -> complex:
    """Return exp(i angle)."""
    r = 0.25 * (angle - 2.0 * np.pi * np.rint(angle * (0.5 / np.pi)))
    q = -r * r
    sin = 1 / 6 + q * (1 / 120 + q * (1 / 5040 + q * (1 / 362880 + q * (1 / 39916800))))
    cos = 1 / 24 + q * (1 / 720 + q * (1 / 40320 + q * (1 / 3628800 + q * (1 / 479001600))))
    quarter = complex(1.0 + q * (0.5 + q * cos), r * (1.0 + q * sin))
    half = quarter * quarter
    return half * half
