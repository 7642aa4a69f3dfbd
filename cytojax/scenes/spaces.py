"""Spaces: the shape that each becomes, and the geometry that placing objects needs."""

import dataclasses
import functools
import math
from collections.abc import Callable

import jax
import numpy as np

from cytojax.forces import more_shapes, shapes
from cytojax.objects.part import real
from cytojax.scenes import limits
from cytojax.scenes.classes import Class
from cytojax.scenes.problems import SceneError, Where

THIN = 1e-6  # µm: the stand-in for a size of zero, which scenes use for rails and planes
_BATCH = 4096


def _outline(space: Class, where: Where) -> np.ndarray:
    corners = space["corners"]
    limits.within(space["order"] if corners is None else len(corners), 10_000, "corners", where)
    if corners is None:
        angles = space["angle"] + 2 * math.pi * np.arange(space["order"]) / max(space["order"], 1)
        corners = space["radius"] * np.stack([np.cos(angles), np.sin(angles)], 1)
    corners = space["scale"] * corners[(corners != np.roll(corners, 1, 0)).any(1)]
    area = (corners[:, 0] * np.roll(corners[:, 1], -1) - corners[:, 1] * np.roll(corners[:, 0], -1)).sum()
    if abs(area) < THIN**2:
        raise SceneError(
            where, "A polygon needs `points`, a `file`, or an `order` and `radius` that give it an area."
        )
    return corners if area > 0 else corners[::-1]


@jax.jit
def _offsets(shape: shapes.AbstractShape, points: jax.Array) -> tuple[jax.Array, jax.Array]:
    return jax.vmap(shape.offset_to_surface)(points)


@dataclasses.dataclass(frozen=True)
class Space:
    """`low` and `high` are the corners of a box round it."""

    name: str
    make: Callable[..., shapes.AbstractShape]
    sizes: dict[str, float | np.ndarray]
    low: np.ndarray
    high: np.ndarray

    @property
    def has_walls(self) -> bool:
        return self.make is not shapes.PeriodicBox

    @property
    def repeats(self) -> bool:
        return isinstance(self.make, type) and issubclass(self.make, shapes.PeriodicShape)

    def make_part(self, **sizes: float | np.ndarray) -> shapes.AbstractShape:
        return self.make(**{key: real(key, size) for key, size in sizes.items()})

    @functools.cached_property
    def shape(self) -> shapes.AbstractShape:
        return self.make_part(**self.sizes)

    def offsets(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """How far each point is outside, and the outward normals. Batches of one size compile once."""
        if not self.has_walls or not len(points):
            return np.full(len(points), -np.inf), np.zeros_like(points)
        padded = np.pad(points, [(0, -len(points) % _BATCH), (0, 0)]).reshape(-1, _BATCH, points.shape[1])
        distances, normals = zip(*(_offsets(self.shape, batch) for batch in padded), strict=True)
        return np.concatenate(distances)[: len(points)], np.concatenate(normals)[: len(points)]

    def contains(self, points: np.ndarray) -> np.ndarray:
        return self.offsets(points)[0] <= THIN

    def project(self, points: np.ndarray) -> np.ndarray:
        distances, normals = self.offsets(points)
        return points - distances[:, None] * normals


def space_of(space: Class, dim: int, where: Where) -> Space:
    shape, get = space["shape"], space.values.get
    radius, length = max(get("radius", 0.0), THIN), max(get("length", 0.0), THIN)
    sides = np.maximum([get(f"side{axis}", 0.0) for axis in range(dim)], THIN)
    rod, middle = np.array([length, 2 * radius, 2 * radius][:dim]), np.zeros(dim)

    def need(holds: bool, what: str) -> None:
        if not holds:
            raise SceneError(where, f"The {shape} `{space.name}` needs {what}.")

    if shape in ("strip", "cylinderZ"):
        half = (sides[-1] if shape == "strip" else length) / 2
        bottom = -half if space["bottom"] is None else space["bottom"]
        top = half if space["top"] is None else space["top"]
        need(top >= bottom, "a `top` that is above its `bottom`")
        middle[-1], sides[-1] = (top + bottom) / 2, max(top - bottom, THIN)
    made: tuple[Callable[..., shapes.AbstractShape], dict[str, float | np.ndarray]]
    match shape:
        case "sphere":
            need(radius > THIN, "a `radius`")
            made, sides = (shapes.SphereShape, {"radius": radius}), np.full(dim, 2 * radius)
        case "rectangle":
            need(sides.max() > THIN, "a `length` for each axis")
            made = shapes.BoxShape, {"size": sides}
        case "periodic" | "ellipse":
            need(sides.min() > THIN, f"a `length` for each of the {dim} axes")
            made = (
                (shapes.PeriodicBox, {"size": sides})
                if shape == "periodic"
                else (shapes.EllipsoidShape, {"radii": sides / 2})
            )
        case "strip":
            need(sides[:-1].min() > THIN, f"a `length` for each of the {dim} axes")
            made = (
                (more_shapes.RaisedStrip, {"size": sides, "middle": middle[-1]})
                if get("top") is not None or get("bottom") is not None
                else (shapes.PeriodicStrip, {"size": sides})
            )
        case "dice":
            need(
                sides.min() >= max(2 * space["edge"], 2 * THIN),
                f"{dim} values of `length`, each twice `edge` or more",
            )
            made = more_shapes.RoundedBox, {"size": sides, "edge": space["edge"]}
        case "capsule":
            need(radius > THIN and length >= 2 * radius, "a `radius`, and a `length` of twice that or more")
            made, sides = (shapes.CapsuleShape, {"radius": radius, "length": length}), rod
        case "cylinder":
            need(max(radius, length) > THIN, "a `radius` and a `length`")
            made, sides = (shapes.CylinderShape, {"radius": radius, "length": length}), rod
        case "cylinderP":
            need(length > THIN, "a `radius` and a `length`")
            made, sides = (more_shapes.PeriodicTube if dim == 3 else shapes.PeriodicStrip, {"size": rod}), rod
        case "cylinderZ":
            need(dim == 3, "3D. Add `dim = 3` to `set simul`")
            sides[:2] = 2 * radius
            made = (
                more_shapes.UprightCylinder,
                {"radius": radius, "bottom": bottom, "top": bottom + sides[-1]},
            )
        case "torus":
            need(THIN < radius <= space["curvature"], "a `radius`, and a `curvature` of that or more")
            made = more_shapes.Torus, {"radius": radius, "curvature": space["curvature"]}
            sides = 2 * (radius + space["curvature"] * np.array([1, 1, 0][:dim]))
        case _:
            corners = _outline(space, where)
            made = more_shapes.Polygon, {"corners": corners, "height": max(space["height"], THIN)}
            sides = np.append(np.ptp(corners, axis=0), max(space["height"], THIN))[:dim]
            middle[:2] = corners.min(0) + sides[:2] / 2
    return Space(space.name, *made, middle - sides / 2, middle + sides / 2)
