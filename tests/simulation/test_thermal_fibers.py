"""Fluctuating fibers against theory. Each dimension keeps to one array shape, and so compiles once."""

import functools

import numpy as np
import pytest
from physics import assert_mean, assert_ratios, segment_lengths

import cytojax as cj
from benchmarks.laws import KT, persistence, rod_drag

COUNT, RIGIDITY, VISCOSITY = 1536, 0.075, 0.01
dims = pytest.mark.parametrize("dim", [2, 3])


@functools.cache
def run(dim, time_step, seed=0, noise="balanced", rigidity=RIGIDITY):
    fibers = cj.Fibers.straight(length=10, rigidity=rigidity, count=COUNT, dim=dim).equilibrated(seed, KT)
    system = cj.System({"actin": fibers}, time_step=time_step, viscosity=VISCOSITY, noise=noise)
    return np.asarray(cj.simulate(system, seed, 150, save_every=10).frames["actin:points"])


@dims
@pytest.mark.parametrize("time_step", [0.002, 0.02, 0.1])
@pytest.mark.slow
def test_actin_keeps_its_persistence_length_at_any_step(dim, time_step):
    points = run(dim, time_step)
    np.testing.assert_allclose(segment_lengths(points), 0.5, rtol=1e-11)
    # The start is an exact sample, which a wrong scheme leaves as fast as each mode relaxes.
    # benchmarks/validation.py measures the same from a straight start, over many relaxation times.
    for (name, ratio), share in zip(persistence(points[5:], RIGIDITY).items(), (0.07, 0.12), strict=True):
        assert_ratios({name: ratio}, share)


@dims
def test_the_centre_diffuses_with_kt_over_drag(dim):
    steps = np.diff(run(dim, 0.02).mean(2), axis=0)
    assert_mean(steps**2, 2 * KT / rod_drag(10, VISCOSITY) * 0.2)


@pytest.mark.parametrize("noise", ["balanced", "plain"])
def test_each_mode_has_the_variance_and_the_memory_of_its_scheme(noise):
    rigidity, time_step = 20.0, 2e-4
    angles = np.unwrap(np.angle(np.diff(run(2, time_step, noise=noise, rigidity=rigidity) @ [1, 1j], axis=2)))
    bends = np.diff(np.eye(21), 2, axis=0)
    stiffness, shapes = np.linalg.eigh(rigidity / 0.5**3 * bends @ bends.T)
    amplitudes = 0.5 * np.diff(angles, axis=2)[5:] @ shapes
    rates = time_step * 21 / rod_drag(10, VISCOSITY) * stiffness
    for mode in (1, 2, 5, 18):
        variance = KT * 0.5**3 / rigidity / (1 + rates[mode] / 2 if noise == "plain" else 1)
        series = amplitudes[..., mode]
        assert_mean((series**2).mean(0), variance, bias=0.005)
        assert_mean((series[1:] * series[:-1]).mean(0) / variance, (1 + rates[mode]) ** -10)
