"""Simulated quantities that theory predicts. The tests bound them, and `validation` lists them."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Array, Float, Scalar

import cytojax as cj

KT = 0.0042


class Ratio(NamedTuple):
    """A measured value over the theory's, and its standard error."""

    value: float
    error: float = 0.0

    @staticmethod
    def of(samples: Float[np.ndarray, "..."], theory: float) -> "Ratio":
        """From independent samples."""
        return Ratio(
            float(samples.mean() / theory), float(samples.std(ddof=1) / np.sqrt(samples.size) / theory)
        )


def rod_drag(length: float, viscosity: float) -> float:
    return 3 * np.pi * viscosity * length / (np.log(0.5 * min(length, 5.0) / 0.0125) + 0.32)


def gradient_errors_of(
    loss: Callable[[dict[str, Array]], Scalar], values: dict[str, Array], gradient: dict[str, Array]
) -> dict[str, float]:
    """The relative error against a central difference in a random direction. Not finite if that is zero."""
    random, errors = np.random.default_rng(1), {}
    for address, value in values.items():
        size = np.asarray(value) if np.all(np.asarray(value) > 0) else 0.1
        direction = size * random.normal(size=value.shape)
        ahead, behind = (loss({**values, address: value + h * direction}) for h in (1e-5, -1e-5))
        errors[address] = float(abs((gradient[address] * direction).sum() / ((ahead - behind) / 2e-5) - 1))
    return errors


def _decay(cosines: Float[np.ndarray, "..."]) -> Float[np.ndarray, "..."]:
    """Samples whose mean is minus the logarithm of the mean cosine, with the matching scatter."""
    return 1 - np.log(cosines.mean()) - cosines / cosines.mean()


def persistence(points: Float[np.ndarray, "frames count points dim"], rigidity: float) -> dict[str, Ratio]:
    """The persistence length of equal fibers, from the angles between their segments."""
    tangents = np.diff(points, axis=2)
    spacing = np.linalg.norm(tangents[0, 0, 0])
    found = {}
    for name, lag in (("neighbouring segments", 1), ("end to end", tangents.shape[2] - 1)):
        cosines = (tangents[:, :, lag:] * tangents[:, :, :-lag]).sum(-1).mean((0, 2)) / spacing**2
        decay = Ratio.of(_decay(cosines), (points.shape[-1] - 1) / 2 * spacing * lag * KT / rigidity)
        found[name] = Ratio(1 / decay.value, decay.error / decay.value**2)
    return found


def free_bodies(dim: int) -> tuple[dict[str, Ratio], float]:
    """Diffusion of spheres and of lopsided solids, and the largest change of shape in 10,000 steps, in µm."""
    viscosity, radius, surface_mobility, count = 0.05, 0.4, 2.0, 16
    shape = np.array([[0, 0, 0], [0.6, 0, 0], [0.1, 0.3, 0.2], [0, -0.4, 0.3]])[:, :dim]
    radii = np.array([0.2, 0.1, 0.15, 0])
    parts = {
        "sphere": cj.Spheres(
            radius=radius, surface=np.eye(dim), surface_mobility=surface_mobility, count=count
        ),
        "solid": cj.Solids(shape=shape, radius=radii, count=count),
    }
    system, lapse = cj.System(parts, time_step=0.002, viscosity=viscosity), 0.01
    frames = {
        key: np.asarray(value) for key, value in cj.simulate(system, 0, 10_000, save_every=5).frames.items()
    }
    sphere, solid = frames["sphere:points"], frames["solid:points"]

    def turning(vectors: np.ndarray, diffusion: float) -> Ratio:
        return Ratio.of(_decay((vectors[1:] * vectors[:-1]).sum(-1)), (dim - 1) * diffusion * lapse)

    def moving(centres: np.ndarray, drag: float) -> Ratio:
        return Ratio.of(np.diff(centres, axis=0) ** 2, 2 * KT / drag * lapse)

    arms, axes = sphere[:, :, 1:] - sphere[:, :, :1], frames["sphere:orientation"]
    drags = 6 * np.pi * viscosity * radii
    found = {
        "sphere, translation": moving(sphere[:, :, 0], 6 * np.pi * viscosity * radius),
        "sphere, rotation": turning(axes[..., 0], KT / (8 * np.pi * viscosity * radius**3)),
        "point on a sphere's surface": turning(arms @ axes / radius, KT * surface_mobility / radius**2),
        "solid, translation": moving(drags @ solid / drags.sum(), drags.sum()),
    }
    offsets = np.pad(shape - drags @ shape / drags.sum(), [(0, 0), (0, 3 - dim)])
    second_moment = offsets.T @ (drags[:, None] * offsets)
    friction = (np.trace(second_moment) + 8 * np.pi * viscosity * (radii**3).sum()) * np.eye(
        3
    ) - second_moment
    turns = frames["solid:orientation"][:-1].mT @ frames["solid:orientation"][1:]
    turns = np.pad((turns - turns.mT) / 2, [(0, 0), (0, 0), (0, 3 - dim), (0, 3 - dim)])
    spins = np.stack([turns[..., 2, 1], turns[..., 0, 2], turns[..., 1, 0]], axis=-1)
    frictions, directions = np.linalg.eigh(friction) if dim == 3 else (friction[2, 2:], np.eye(3)[:, 2:])
    for axis, (value, direction) in enumerate(zip(frictions, directions.T, strict=True)):
        found[f"solid, rotation about axis {axis + 1}"] = Ratio.of(
            (spins @ direction) ** 2, 2 * KT / value * lapse
        )

    def distances(points: np.ndarray) -> np.ndarray:
        return np.linalg.norm(points[..., None, :] - points[..., None, :, :], axis=-1)

    deformations = (
        distances(solid[-1]) - distances(shape),
        np.linalg.norm(arms[-1], axis=-1) - radius,
        radius * (axes[-1] @ axes[-1].mT - np.eye(dim)),
    )
    return found, max(float(np.abs(change).max()) for change in deformations)


def springs(dim: int) -> dict[str, Ratio]:
    """Variances of beads on springs of three kinds, and the swing of a loaded pendulum."""
    radius, viscosity, time_step, count, rates = 0.1, 0.1, 0.01, 100, (0.1, 1.0, 100.0)
    stiffness = np.repeat(rates, count) * 6 * np.pi * viscosity * radius / time_step
    beads = cj.Solids.beads(radius=radius, count=3 * count, dim=dim)
    arm, pull = 0.2, 20.0
    parts = {
        "pinned": beads,
        "pin": cj.Pin(cj.centre("pinned"), stiffness=stiffness),
        "paired": beads,
        "link": cj.Link(
            cj.centre("paired", range(count)), cj.centre("paired", range(count, 2 * count)), stiffness=50
        ),
        "trap": cj.Energy(
            lambda x, k: k * x @ x / 2, cj.centre("paired", range(2 * count, 3 * count)), k=500
        ),
        "pendulum": cj.Solids(shape=np.outer([0, arm], np.eye(dim)[0]), radius=[radius, 0], count=count),
        "pivot": cj.Pin(cj.centre("pendulum")),
        "weight": cj.Load(cj.point("pendulum", 1), pull * np.eye(dim)[0]),
    }
    frames = cj.simulate(
        cj.System(parts, time_step=time_step, viscosity=viscosity), 0, 1000, save_every=10
    ).frames
    pinned, paired, pendulum = (
        np.asarray(frames[f"{name}:points"])[10:] for name in ("pinned", "paired", "pendulum")
    )
    (first, second, trapped), energies = np.split(paired, 3, axis=1), stiffness[:, None, None] * pinned**2
    found = {
        f"bead on a spring, τμk = {rate:g}": Ratio.of(group.mean(0), KT)
        for rate, group in zip(rates, np.split(energies, 3, axis=1), strict=True)
    }
    return found | {
        "two beads on a link": Ratio.of(((first - second) ** 2).mean(0), KT / 50),
        "bead in a user's energy": Ratio.of((trapped**2).mean(0), KT / 500),
        "swing of a loaded pendulum": Ratio.of(
            (np.diff(pendulum, axis=2)[..., 1:] ** 2).mean(0), KT * arm / pull
        ),
    }


def pushing_force(dim: int) -> Ratio:
    """The push on a round cell of a fiber that starts straight and 1% too long, over Euler's force."""
    length, rigidity = 10.1, 20.0
    parts = {
        "fiber": cj.Fibers.straight(length=length, rigidity=rigidity, position=np.full(dim, 0.01)),
        "cell": cj.SphereShape(5),
        "wall": cj.Confinement("fiber", "cell", stiffness=200),
    }
    warm = cj.simulate(cj.System(parts, time_step=0.02, viscosity=0.1), 0, 1000).system
    cold = cj.simulate(warm.set({"kT": 0}), 0, 1000).system
    return Ratio(float(np.linalg.norm(cold["wall:force"][0]) / (np.pi**2 * rigidity / length**2)))


def aster_offset(dim: int) -> float:
    """The distance from the cell's centre, in µm, at which an aster of equal fibers stops. It starts at 2."""
    parts = {
        **cj.aster(
            "star", count=16, length=4.95, rigidity=20, radius=0.5, position=np.array([1.2, 1.6, 0])[:dim]
        ),
        "cell": cj.SphereShape(5),
        "wall": cj.Confinement("star_fibers", "cell", stiffness=20),
    }
    system = cj.System(parts, time_step=0.02, viscosity=0.1, kT=0)
    return float(np.linalg.norm(cj.simulate(system, 0, 2000).system["star:points"][0, 0]))
