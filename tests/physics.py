"""Measurements shared by the physics tests."""

import jax
import numpy as np

import cytojax as cj

KT = 0.0042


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


def rod_drag(length, viscosity):
    return 3 * np.pi * viscosity * length / (np.log(0.5 * np.minimum(length, 5.0) / 0.0125) + 0.32)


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
    random = np.random.default_rng(1)
    for address, value in values.items():
        value = np.asarray(value)
        size = np.abs(value) if (value > 0).all() else 0.1
        direction = size * random.normal(size=value.shape)
        ahead, behind = (
            loss({**values, address: jax.numpy.asarray(value + h * direction)}) for h in (1e-5, -1e-5)
        )
        difference = (ahead - behind) / 2e-5
        assert difference != 0, address
        np.testing.assert_allclose(
            np.sum(gradient[address] * direction), difference, rtol=1e-4, err_msg=address
        )
