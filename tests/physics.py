"""Measurements shared by the physics tests."""

import jax
import numpy as np

import cytojax as cj
from benchmarks.laws import gradient_errors_of


def assert_mean(samples, expected, bias=0.0):
    """Independent samples have this mean, to four standard errors plus a relative `bias` of the model."""
    samples = np.ravel(samples)
    error = samples.std(ddof=1) / np.sqrt(samples.size)
    assert abs(samples.mean() - expected) < 4 * error + bias * abs(expected), (
        samples.mean(),
        expected,
        error,
    )


def assert_ratios(ratios, share):
    """Each ratio to theory is within `share` of 1, and is known well enough for that to mean something."""
    for name, (value, error) in ratios.items():
        assert error < share / 3 and abs(value - 1) < share, (name, value, error)


def segment_lengths(points):
    return np.linalg.norm(np.diff(points, axis=-2), axis=-1)


def weighted_frames(system, steps):
    """A loss over every recorded value, as a function of all parameters, and those parameters."""
    random = np.random.default_rng(0)
    weights = {key: random.normal(size=value.shape) for key, value in system.frame().items()}
    weights = {key: w * (1 if key.endswith("points") else 1e-3) for key, w in weights.items()}

    def loss(values):
        frames = cj.simulate(system.set(values), 0, steps, save_every=steps // 2).frames
        return sum((frames[key] * weight).sum() for key, weight in weights.items())

    values = system.parameters()
    del values["tolerance"]
    return jax.jit(loss), values


def assert_matches_differences(loss, values, gradient):
    errors = gradient_errors_of(loss, values, gradient)
    assert all(error < 1e-4 for error in errors.values()), errors
