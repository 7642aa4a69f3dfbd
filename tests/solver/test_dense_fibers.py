"""One step against dense NumPy, written from the paper's equations."""

import jax
import numpy as np
import pytest
from scipy.optimize import fsolve

import cytojax as cj
from benchmarks.laws import KT, rod_drag

LENGTH, RIGIDITY, POINTS, VISCOSITY, PIN = [3.0, 2.0], [2.0, 0.5], [7, 5], 0.1, 0.3


def stepped(dim, time_step):
    fibers = cj.Fibers.straight(length=LENGTH, rigidity=RIGIDITY, dim=dim).equilibrated(0, 10 * KT)
    parts = {
        "rod": fibers,
        "pin": cj.Pin(cj.along("rod", 0.6), np.zeros(dim), stiffness=PIN),
        "pull": cj.Load(cj.plus_end("rod"), 0.3 * np.ones(dim)),
    }
    system = cj.System(parts, time_step=time_step, viscosity=VISCOSITY, kT=0, tolerance=1e-8)
    after = jax.jit(cj.step)(system, jax.random.key(0))
    after.check()
    for i, n in enumerate(POINTS):
        bends, site = np.diff(np.eye(n), 2, axis=0), np.r_[0, 0.8, 0.2, np.zeros(n - 3)]
        stiffness = np.kron(RIGIDITY[i] / 0.5**3 * bends.T @ bends + PIN * np.outer(site, site), np.eye(dim))
        constant = np.r_[np.zeros((n - 1) * dim), 0.3 * np.ones(dim)]
        start, end = (np.asarray(s["rod:points"][i, :n]).ravel() for s in (system, after))
        compliance = time_step * n / rod_drag(LENGTH[i], VISCOSITY)
        yield start, end, after["rod:tensions"][i, : n - 1], stiffness, constant, compliance


def jacobian(x, dim):
    points = x.reshape(-1, dim)
    return (np.diff(np.eye(len(points)), axis=0)[..., None] * np.diff(points, axis=0)[:, None]).reshape(
        -1, x.size
    )


@pytest.mark.parametrize("dim", [2, 3])
def test_a_small_step_is_the_papers_linear_step(dim):
    for start, end, _, stiffness, constant, compliance in stepped(dim, 1e-6):
        projector = np.eye(start.size) - np.linalg.pinv(jacobian(start, dim)) @ jacobian(start, dim)
        matrix = np.eye(start.size) + compliance * projector @ stiffness
        move = np.linalg.solve(matrix, compliance * projector @ (constant - stiffness @ start))
        np.testing.assert_allclose(end - start, move, atol=1e-3 * np.abs(move).max())


@pytest.mark.parametrize("dim", [2, 3])
def test_a_large_step_solves_the_constrained_equations(dim):
    for start, end, tensions, stiffness, constant, compliance in stepped(dim, 0.05):

        def residual(unknowns, start=start, stiffness=stiffness, constant=constant, compliance=compliance):
            x, tension = unknowns[: start.size], unknowns[start.size :]
            force = constant - stiffness @ x - jacobian((start + x) / 2, dim).T @ tension / 0.5
            return np.r_[
                x - start - compliance * force, (np.diff(x.reshape(-1, dim), axis=0) ** 2).sum(1) - 0.25
            ]

        expected = fsolve(residual, np.r_[start, np.zeros(len(tensions))], xtol=1e-12)
        assert np.abs(end - start).max() > 0.02
        np.testing.assert_allclose(np.r_[end, tensions], expected, atol=1e-9)
