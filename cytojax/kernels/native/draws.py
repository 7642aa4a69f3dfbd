"""Random numbers: the twins of `numerics/streams.py` and `kinetics/dice.py`."""

import math

import numpy as np

from cytojax.kernels.bridge.columns import reinterpreted
from cytojax.kernels.bridge.compiler import compiled, inlined
from cytojax.kernels.bridge.layout import Column
from cytojax.kernels.native.algebra import DIM, ORIGIN, Vector, axis_vector
from cytojax.kinetics.dice import CERTAIN, GAUSSIAN_MEAN, LARGEST_EXPONENT
from cytojax.numerics.streams import GOLDEN, MIXERS

Stream = np.uint64
_single = np.float32
_FIRST_MIXER, _SECOND_MIXER = MIXERS

# The inverse error function of Giles (2010), which is XLA's: polynomials for the middle and for the tails.
# fmt: off
_MIDDLE = tuple(map(_single, (2.81022636e-08, 3.43273939e-07, -3.5233877e-06, -4.39150654e-06, 0.00021858087,
                              -0.00125372503, -0.00417768164, 0.246640727, 1.50140941)))
_TAILS = tuple(map(_single, (-0.000200214257, 0.000100950558, 0.00134934322, -0.00367342844, 0.00573950773,
                             -0.0076224613, 0.00943887047, 1.00167406, 2.83297682)))
# fmt: on
_ATANH = tuple(map(_single, (2 / 9, 2 / 7, 2 / 5, 2 / 3, 2)))
_HALF_ROOT_TWO = int(_single(0.5**0.5).view(np.int32))


@inlined
def _bits(stream: Stream, label: int) -> Stream:
    word = stream + np.uint64(label + 1) * GOLDEN
    word = (word ^ (word >> np.uint64(30))) * _FIRST_MIXER
    word = (word ^ (word >> np.uint64(27))) * _SECOND_MIXER
    return word ^ (word >> np.uint64(31))


@inlined
def substream(stream: Stream, label: int) -> Stream:
    return _bits(~stream, label)


@inlined
def uniform(stream: Stream, label: int) -> float:
    return (np.int64(_bits(stream, label) >> np.uint64(12)) + 0.5) * 2.0**-52


@inlined
def centred(stream: Stream, label: int) -> float:
    """Uniform between −1 and 1: what `make_normal` takes."""
    return (2 * np.int64(_bits(stream, label) >> np.uint64(40)) + 1 - 2**24) * 2.0**-24


@inlined
def _polynomial(coefficients: tuple[_single, ...], value: _single) -> _single:
    found = coefficients[0]
    for coefficient in coefficients[1:]:
        found = found * value + coefficient
    return found


@inlined
def _logarithm(value: _single) -> _single:
    """With no call and no branch, so that a loop of these is vectorised."""
    exponent = np.int32(reinterpreted(value) - _HALF_ROOT_TWO) >> np.int32(23)
    near_one = reinterpreted(np.int32(reinterpreted(value) - (exponent << 23)))
    ratio = (near_one - _single(1)) / (near_one + _single(1))
    return _single(np.int32(exponent)) * _single(math.log(2)) + ratio * _polynomial(_ATANH, ratio * ratio)


@inlined
def _to_normal(level: float) -> float:
    x = _single(level)
    depth = -_logarithm((_single(1) - x) * (_single(1) + x))
    middle = _polynomial(_MIDDLE, depth - _single(2.5))
    tails = _polynomial(_TAILS, np.sqrt(depth) - _single(3))
    return math.sqrt(2) * np.float64((middle if depth < _single(5) else tails) * x)


@compiled
def make_normal(levels: Column, count: int) -> None:
    """Turn the first `centred` numbers of a flat column into normal ones."""
    for k in range(count):
        levels[k] = _to_normal(levels[k])


@compiled
def normal(stream: Stream, label: int) -> float:
    return _to_normal(centred(stream, label))


@compiled
def normal_vector(stream: Stream, first_label: int) -> Vector:
    vector = ORIGIN
    for axis in range(DIM):
        vector += normal(stream, first_label + axis) * axis_vector(axis)
    return vector


@inlined
def bounded_exp(exponent: float) -> float:
    if exponent == 0.0:
        return 1.0
    return math.exp(LARGEST_EXPONENT if exponent > LARGEST_EXPONENT else exponent)


@inlined
def happens(mean: float, level: float) -> bool:
    """Whether an event comes that is expected `mean` times, for a `uniform` level."""
    # The probability is less than the mean, which settles most draws without an exponential.
    return level < mean and level < -math.expm1(-min(mean, CERTAIN))


@compiled
def poisson(mean: float, level: float) -> float:
    if mean >= GAUSSIAN_MEAN:
        return np.rint(mean + math.sqrt(mean) * _normal_quantile(level))
    term, number = math.exp(-mean), 0.0
    left = level - term
    while left > 0.0 and term > 0.0:
        number += 1.0
        term *= mean / number
        left -= term
    return number


@compiled
def _normal_quantile(level: float) -> float:
    tail, quantile = min(level, 1.0 - level), 0.0
    for _ in range(12):  # Newton's method on the logarithm, which is concave
        mass = math.erfc(-quantile / math.sqrt(2)) / 2
        density = math.exp(-quantile * quantile / 2) / math.sqrt(2 * math.pi)
        quantile = max(quantile - math.log(mass / tail) * mass / density, -9.0)
    return quantile if level < 0.5 else -quantile
