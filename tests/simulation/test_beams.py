"""Fibers under load against beam theory."""

import numpy as np
import pytest
from physics import assert_mean, segment_lengths

import cytojax as cj
from benchmarks.laws import KT, rod_drag

LENGTH, RIGIDITY, VISCOSITY = 10.0, 20.0, 0.1
dims = pytest.mark.parametrize("dim", [2, 3])


def arc(amplitude, dim, shape=lambda s: np.sin(np.pi * s)):
    s = np.linspace(0, 1, 401)
    across = [0, 1] if dim == 2 else [0, 0.6, 0.8]
    return LENGTH * s[:, None] * np.eye(dim)[0] + amplitude * shape(s)[:, None] * across


def free_beam_mode(wavenumber):
    k = wavenumber
    ratio = (np.cosh(k) - np.cos(k)) / (np.sinh(k) - np.sin(k))
    return lambda s: np.cosh(k * s) + np.cos(k * s) - ratio * (np.sinh(k * s) + np.sin(k * s))


def test_modes_relax_at_the_rates_of_a_free_beam():
    wavenumbers = np.array([4.730, 7.853, 10.996])
    curves = [arc(0.005, 2, free_beam_mode(k)) for k in wavenumbers]
    fibers = cj.Fibers.from_curves(curves, rigidity=RIGIDITY, segmentation=0.025)
    system = cj.System({"rod": fibers}, time_step=2e-6, viscosity=VISCOSITY, kT=0)
    points = np.asarray(cj.simulate(system, 0, 200, save_every=100).frames["rod:points"])
    bends = np.linalg.norm(np.diff(points[..., 1], 2, axis=2), axis=-1)
    expected = RIGIDITY * (wavenumbers / LENGTH) ** 4 / (rod_drag(LENGTH, VISCOSITY) / LENGTH)
    # The end points carry a whole point's drag, which slows every mode by about 3 / segments.
    np.testing.assert_allclose(np.log(bends[1] / bends[2]) / 2e-4, expected, rtol=0.015)


@dims
def test_cantilevers_deflect_as_beams_and_their_clamps_bear_the_load(dim):
    length, rigidity, force = np.array([10, 6.3]), np.array([20, 7.0]), 0.01 * np.eye(dim)[-1]
    parts = {
        "rod": cj.Fibers.straight(length=length, rigidity=rigidity, dim=dim),
        "wall": cj.Clamp(cj.minus_end("rod")),
        "tip": cj.Load(cj.plus_end("rod"), force),
    }
    last = cj.simulate(cj.System(parts, time_step=10, viscosity=VISCOSITY, kT=0), 0, 40).system
    np.testing.assert_allclose(last["rod:points"][:, -1, -1], 0.01 * length**3 / (3 * rigidity), rtol=0.004)
    np.testing.assert_allclose(last["wall:force"], [-force, -force], atol=1e-7)


def column(force, amplitude=1e-3, rigidity=RIGIDITY, **settings):
    parts = {
        "rod": cj.Fibers.from_curves([arc(amplitude, 2)] * len(force), rigidity=rigidity),
        "wall": cj.Clamp(cj.minus_end("rod"), direction=(1, 0)),
        "load": cj.Load(cj.plus_end("rod"), -np.outer(force, (1, 0))),
    }
    return cj.System(parts, viscosity=VISCOSITY, **settings)


def squeezed(dim, shortening, rigidity=RIGIDITY, stiffness=1e4, amplitude=0.01, **settings):
    parts = {
        "rod": cj.Fibers.from_curves([arc(amplitude, dim)], rigidity=rigidity),
        "left": cj.Pin(cj.minus_end("rod"), stiffness=stiffness),
        "right": cj.Pin(cj.plus_end("rod"), (LENGTH - shortening) * np.eye(dim)[0], stiffness=stiffness),
    }
    return cj.simulate(cj.System(parts, viscosity=VISCOSITY, **settings), 0, 200).system


@dims
def test_a_hinged_fiber_buckles_at_eulers_force(dim):
    euler = np.pi**2 * RIGIDITY / LENGTH**2
    last = squeezed(dim, 0.02, time_step=0.05, kT=0)
    np.testing.assert_allclose(last["left:force"][0, 0], euler, rtol=0.005)
    np.testing.assert_allclose(last["rod:tensions"], -euler, rtol=0.01)


def test_a_clamped_column_falls_above_a_quarter_of_eulers_force_and_rises_below():
    system = column(np.pi**2 * RIGIDITY / LENGTH**2 / 4 * np.array([0.98, 1.02]), time_step=2, kT=0)
    sag = np.abs(cj.simulate(system, 0, 200, save_every=100).frames["rod:points"][:, :, -1, 1])
    assert sag[2, 0] < 0.8 * sag[1, 0] and sag[2, 1] > 1.2 * sag[1, 1]


@pytest.mark.parametrize(
    ("rigidity", "stiffness", "shortening", "time_step"),
    [
        (20, 200, 2, 0.01),
        (20, 1e4, 1, 0.5),
        (0.075, 100, 0.3, 0.005),
        (0.075, 100, 2, 0.1),
        (0.075, 100, -1, 0.1),
    ],
)
def test_sudden_loads_far_beyond_buckling_are_solved(rigidity, stiffness, shortening, time_step):
    last = squeezed(2, shortening, rigidity, stiffness, amplitude=0, time_step=time_step, kT=KT)
    np.testing.assert_allclose(segment_lengths(last["rod:points"]), 0.5, rtol=1e-11)
    span = np.linalg.norm(last["rod:points"][0, -1] - last["rod:points"][0, 0])
    assert span == pytest.approx(min(LENGTH, LENGTH - shortening), abs=0.1)


def test_a_taut_floppy_fiber_settles_without_ringing():
    system = column([-50.0, -5.0], amplitude=0.5, rigidity=0.075, time_step=0.1, kT=0)
    frames = cj.simulate(system, 0, 200, save_every=100).frames
    np.testing.assert_allclose(frames["rod:tensions"][1], np.repeat([[50.0], [5.0]], 20, 1), rtol=1e-6)


def test_a_taut_fiber_and_its_pin_keep_their_thermal_variance():
    tension, rigidity = 5.0, 0.075
    parts = {
        "rod": cj.Fibers.straight(length=5, rigidity=rigidity, count=200),
        "pin": cj.Pin(cj.minus_end("rod"), stiffness=100),
        "pull": cj.Load(cj.plus_end("rod"), (tension, 0)),
    }
    system = cj.System(parts, time_step=0.05, viscosity=0.01)
    across = np.asarray(cj.simulate(system, 0, 100, save_every=2).frames["rod:points"])[10:, ..., 1]
    joints = np.diff(np.eye(10), axis=0)
    covariance = KT * np.linalg.inv(tension * 0.5 * np.eye(10) + rigidity / 0.5 * joints.T @ joints)
    assert_mean((np.diff(across) ** 2).mean((0, 2)) / 0.25, np.diag(covariance).mean(), bias=0.01)
    assert_mean((across[..., 0] ** 2).mean(0), KT / 100)
