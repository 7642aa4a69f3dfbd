"""Every kind of object and force in one system, beside the paper's equations in dense NumPy."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Scalar
from scipy.linalg import block_diag

import cytojax as cj
from benchmarks.laws import gradient_errors_of, rod_drag
from cytojax.forces.protocol import Surroundings
from cytojax.forces.springs import total_forces

VISCOSITY, RIGIDITY, RADIUS, SURFACE_MOBILITY = 0.1, 2.0, 0.5, 1.5
RADII = np.array([0.2, 0.1, 0.0])


def mixed(dim: int, strain: float, **settings: Any) -> cj.System:
    """A fiber from -1 to 1 on x, a sphere beyond its plus end, a solid on its side. `strain` loads them."""
    x, y, z = np.eye(3)[:, :dim]
    corners = np.array([0.3 * x + strain * y, 0.3 * x + 0.6 * y + 0.2 * z, -0.2 * x + 0.5 * y])
    parts = {
        "rod": cj.Fibers.straight(length=2, rigidity=RIGIDITY, dim=dim),
        "ball": cj.Spheres(
            radius=RADIUS, position=1.9 * x, surface=[-x, y], surface_mobility=SURFACE_MOBILITY
        ),
        "body": cj.Solids(shape=corners, radius=RADII),
        "tether": cj.Link(
            cj.along("rod", 1.8),
            cj.point("ball", [0, 1]),
            stiffness=[30, 20],
            rest_length=np.array([0.6, np.hypot(1.1, 0.5)]) - strain,
        ),
        "ring": cj.SlidingLink(cj.point("body", 0), "rod", stiffness=40),
        "pin": cj.Pin(cj.point("body", 1), corners[1] + strain * (x - y + z), stiffness=25),
        "own": cj.Energy(
            lambda a, b, k: (
                k * (a - b - 0.8 * x - 0.5 * y + strain) @ (a - b - 0.8 * x - 0.5 * y + strain) / 2
            ),
            cj.point("body", 2),
            cj.minus_end("rod"),
            k=10,
        ),
        "cell": cj.SphereShape(2.4 - strain),
        "wall": cj.Confinement("ball", "cell", stiffness=50),
    }
    return cj.System(parts, time_step=0.02, viscosity=VISCOSITY, tolerance=1e-8, **settings)


def flat_points(system: cj.System) -> np.ndarray:
    return np.concatenate([np.ravel(system[f"{name}:points"]) for name in ("rod", "ball", "body")])


def energy(flat: np.ndarray, dim: int, strain: float) -> float:
    (x, y, z), norm = np.eye(3)[:, :dim], np.linalg.norm
    rod, ball, body = np.split(flat.reshape(-1, dim), [5, 8])
    on_rod, tangent = 0.4 * rod[3] + 0.6 * rod[4], (rod[3] - rod[2]) / norm(rod[3] - rod[2])
    terms: list[tuple[float, Any]] = [
        (RIGIDITY / 0.5**3, np.diff(rod, 2, axis=0)),
        (30, norm(on_rod - ball[1]) - 0.6 + strain),
        (20, norm(on_rod - ball[2]) - np.hypot(1.1, 0.5) + strain),
        (40, body[0] - rod[2] - (body[0] - rod[2]) @ tangent * tangent),
        (25, body[1] - 0.3 * x - 0.6 * y - 0.2 * z - strain * (x - y + z)),
        (10, body[2] - rod[0] - 0.8 * x - 0.5 * y + strain),
        (50, max(norm(ball[0]) + RADIUS - 2.4 + strain, 0)),
    ]
    return sum(k * np.sum(stretch**2) / 2 for k, stretch in terms)


def rigid_modes(arms: np.ndarray) -> np.ndarray:
    """The velocities of points under each unit translation and rotation, as columns."""
    count, dim = arms.shape
    padded = np.pad(arms, [(0, 0), (0, 3 - dim)])
    spins = [np.cross(axis, padded)[:, :dim].ravel() for axis in np.eye(3)[2 * (dim == 2) :]]
    return np.column_stack([np.tile(np.eye(dim), (count, 1)), *spins])


def mobility(flat: np.ndarray, dim: int) -> np.ndarray:
    rod, ball, body = np.split(flat.reshape(-1, dim), [5, 8])
    jacobian = (np.diff(np.eye(5), axis=0)[..., None] * np.diff(rod, axis=0)[:, None]).reshape(4, -1)
    of_rod = 5 / rod_drag(2, VISCOSITY) * (np.eye(5 * dim) - np.linalg.pinv(jacobian) @ jacobian)
    modes = rigid_modes(ball - ball[0])
    is_spin = np.arange(modes.shape[1]) >= dim
    of_ball = modes / (np.pi * VISCOSITY * np.where(is_spin, 8 * RADIUS**3, 6 * RADIUS)) @ modes.T
    tangent_planes = (np.eye(dim) - np.outer(arm, arm) / RADIUS**2 for arm in ball[1:] - ball[0])
    of_ball += SURFACE_MOBILITY * block_diag(np.zeros((dim, dim)), *tangent_planes)
    modes = rigid_modes(body)
    friction = modes.T * np.repeat(6 * RADII, dim) @ modes + np.diag(8 * (RADII**3).sum() * is_spin)
    return block_diag(of_rod, of_ball, modes @ np.linalg.inv(np.pi * VISCOSITY * friction) @ modes.T)


def dense_error(dim: int) -> float:
    """The error of one step, over the largest displacement."""
    # A slight strain, so that the paper's linear step is exact to about that share. τμk is still over 1.
    strain, h = 1e-5, 1e-6
    system = mixed(dim, strain, kT=0)
    start = flat_points(system)

    def derivative(function: Callable[[np.ndarray], Any], at: np.ndarray) -> np.ndarray:
        return np.array([(function(at + d) - function(at - d)) / (2 * h) for d in h * np.eye(len(at))])

    def gradient(at: np.ndarray) -> np.ndarray:
        return derivative(lambda flat: energy(flat, dim, strain), at)

    compliance = 0.02 * mobility(start, dim)
    matrix = np.eye(len(start)) + compliance @ derivative(gradient, start)
    move = np.linalg.solve(matrix, -compliance @ gradient(start))
    return np.abs(flat_points(cj.step(system, 0)) - start - move).max() / np.abs(move).max()


def gradient_errors() -> dict[str, float]:
    """For each parameter, the relative error of a gradient through three thermal steps in 3D."""
    system = mixed(3, 0.1).set({"rod:drag_length": 1.5})
    values = {key: value for key, value in system.parameters().items() if key not in ("tolerance", "time")}
    weights = {
        key: np.random.default_rng(0).normal(size=v.shape) for key, v in values.items() if "points" in key
    }

    def loss(values: dict[str, Array]) -> Scalar:
        last = jax.lax.scan(lambda state, _: (cj.step(state, 0), None), system.set(values), length=3)[0]
        return jnp.stack([(last[key] * weight).sum() for key, weight in weights.items()]).sum()

    both = jax.jit(jax.value_and_grad(loss))
    return gradient_errors_of(lambda values: both(values)[0], values, both(values)[1])


@functools.cache
def _linked(dim: int) -> cj.System:
    parts = {name: part for name, part in mixed(dim, 0.1).parts.items() if name not in ("pin", "own", "wall")}
    parts["plain"] = cj.Link(cj.along("rod", 0.3), cj.all_points("body"), stiffness=3)
    parts["own"] = cj.Energy(lambda a, b: jnp.cos((a - b) @ (a - b)), cj.plus_end("rod"), cj.centre("ball"))
    return cj.System(parts, time_step=1, viscosity=1)


@jax.jit
def _points_and_forces(system: cj.System, shaken: dict[str, Any]) -> list[Array]:
    system = system.set(shaken)
    springs = [
        group for force in system.forces.values() for group in force.linearise(Surroundings(system.parts))
    ]
    points = {name: part.points for name, part in system.objects.items()}
    forces = total_forces(springs, jax.tree.map(jnp.zeros_like, points))
    return [jnp.vstack([values[name][0] for name in points]) for values in (points, forces)]


def imbalance(dim: int, seed: int) -> float:
    """The net force, or torque per µm, of internal links in a random state, over the largest force."""
    system, random = _linked(dim), np.random.default_rng(seed)
    shaken = {key: random.normal(size=v.shape) for key, v in system.parameters().items() if "points" in key}
    points, forces = map(np.asarray, _points_and_forces(system, shaken))
    net = np.append(forces.sum(0), points.T @ forces - forces.T @ points)
    return np.abs(net).max() / np.abs(forces).max()
