"""Spaces: the keys of each, the shape that it becomes, and the geometry that placing objects needs."""

import dataclasses
import functools
import math
from collections.abc import Callable

import jax
import numpy as np

from cytojax.scenes.classes.classes import Class, read_keys
from cytojax.scenes.classes.keywords import Key
from cytojax.scenes.language import limits
from cytojax.scenes.language import values as v
from cytojax.scenes.language.problems import Problems, SceneError, Where, quoted
from cytojax.scenes.language.syntax import Text
from cytojax.scenes.language.values import Options
from cytojax.shapes import closed, periodic, protocol

_RADIUS = [Key("radius", v.scaled(v.size, 0.5), None, "diameter"), Key("radius", v.size, 0.0)]
_ROD = [*_RADIUS, Key("length", v.size, 0.0)]
_SIDES = [
    Key(f"side{axis}", v.scaled(v.size, factor), 0.0, f"{key}[{axis}]")
    for key, factor in (("radius", 2), ("diameter", 1), ("length", 1))
    for axis in range(3)
]
_FLOORS = [Key("bottom", v.coordinate), Key("top", v.coordinate)]
_KEYS = {
    "sphere circle": _RADIUS,
    "rectangle square": _SIDES,
    "periodic": _SIDES,
    "strip": [*_SIDES, *_FLOORS],
    "ellipse ellipsoid": _SIDES,
    "dice": [*_SIDES[3:], Key("edge", v.size, 0.0, "edge radius")],
    "capsule spherocylinder": _ROD,
    "cylinder": _ROD,
    "cylinderP": _ROD,
    "cylinderZ": [*_ROD, *_FLOORS],
    "torus": [*_RADIUS, Key("curvature", v.size, 0.0)],
    "polygon": [
        *_RADIUS,
        Key("order", v.whole, 0),
        Key("angle", v.coordinate, 0.0),
        Key("scale", v.positive_size, 1.0),
        Key("height", v.size, 0.0),
    ],
}
_SHAPE = v.choice(
    {words: words.split()[0] for words in _KEYS},
    "banana ring disc lid tee mesh polygonZ dynamic_ellipse dynamic_disc wall bicylinder rotate inflate "
    "force beads combine half_periodic",
)


def _spell_out_geometry(shape: str | None, options: Options) -> None:
    """Old scenes give `geometry = ( capsule 3 1 )`, in half sizes."""
    source = options.find("geometry dimensions")
    if source is None or not (words := source.text.split()):
        return
    if not v.is_number(words[0]):
        options.put({"shape": dataclasses.replace(source, text=words.pop(0))})
    shape = options.get("shape", _SHAPE, shape)
    if shape == "polygon" and words:
        options.put({"file": dataclasses.replace(source, text=words.pop(0))})
    sizes = [v.coordinate(dataclasses.replace(source, text=word)) for word in words]
    first, second, third = [*sizes, 0.0, 0.0, 0.0][:3]
    rod = {"length": 2 * first, "radius": second}
    spelt = {
        "sphere": {"radius": first},
        "capsule": {"length": 2 * (first + second), "radius": second},
        "cylinder": rod,
        "cylinderP": rod,
        "cylinderZ": {"radius": first, "bottom": second, "top": third} if len(sizes) == 3 else rod,
        "torus": {"curvature": first, "radius": second},
        "polygon": {"height": 2 * first},
    }.get(shape or "", {f"length[{axis}]": 2 * size for axis, size in enumerate(sizes[:3])})
    if shape == "dice" and sizes:
        spelt["edge"] = sizes[-1]
    if sizes:
        options.put({key: dataclasses.replace(source, text=repr(size)) for key, size in spelt.items()})


def _corners(rows: list[Text]) -> np.ndarray:
    words = [[dataclasses.replace(row, text=word) for word in row.text.split()[:2]] for row in rows]
    if short := next((row for row, pair in zip(rows, words, strict=True) if len(pair) < 2), None):
        raise short.error(f"needs two coordinates for each corner, but has {quoted(short.text)}.")
    return np.array([[v.coordinate(word) for word in pair] for pair in words]).reshape(-1, 2)


def updated(space: Class, options: Options, problems: Problems, read: Callable[[Text], Text]) -> Class:
    before = space.values.get("shape")
    _spell_out_geometry(before, options)
    shape = options.get("shape", _SHAPE, before) if before else options.get("shape", _SHAPE)
    if before and shape != before:
        raise SceneError(options.where, f"The shape of `{space.name}` cannot change. Define another space.")
    keys = next(keys for words, keys in _KEYS.items() if words.split()[0] == shape)
    space = read_keys(space.with_values({"shape": shape}), keys, options, problems)
    if shape != "polygon":
        return space
    rows = options.all("points")
    if file := options.find("file"):
        content = read(file)
        lines = enumerate(content.text.split("\n"), 1)
        rows = [Text(line, Where(content.where.file, n), "file") for n, line in lines if line.strip()]
    corners = _corners(rows) if rows else None if "order" in options else space.values.get("corners")
    return space.with_values({"corners": corners})


THIN = 1e-6  # µm: the stand-in for a size of zero, which scenes use for rails and planes
_BATCH = 4096


def _outline(space: Class, where: Where) -> np.ndarray:
    corners = space["corners"]
    limits.within(space["order"] if corners is None else len(corners), 10_000, "corners", where)
    if corners is None:
        angles = space["angle"] + 2 * math.pi * np.arange(space["order"]) / max(space["order"], 1)
        corners = space["radius"] * np.stack([np.cos(angles), np.sin(angles)], 1)
    corners = space["scale"] * corners[(corners != np.roll(corners, 1, 0)).any(1)]
    if abs(area := closed.signed_area(corners)) < THIN**2 / 2:
        raise SceneError(
            where, "A polygon needs `points`, a `file`, or an `order` and `radius` that give it an area."
        )
    return corners if area > 0 else corners[::-1]


@jax.jit
def _offsets(shape: protocol.AbstractShape, points: jax.Array) -> tuple[jax.Array, jax.Array]:
    return jax.vmap(shape.offset_to_surface)(points)


@dataclasses.dataclass(frozen=True)
class Space:
    """`low` and `high` are the corners of a box round it."""

    name: str
    make: type[protocol.AbstractShape]
    sizes: dict[str, float | np.ndarray]
    low: np.ndarray
    high: np.ndarray

    @property
    def has_walls(self) -> bool:
        return self.make is not periodic.PeriodicBox

    @property
    def repeats(self) -> bool:
        return issubclass(self.make, protocol.PeriodicShape)

    @functools.cached_property
    def shape(self) -> protocol.AbstractShape:
        return self.make(**self.sizes)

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

    def made(make: type[protocol.AbstractShape], box: np.ndarray, **sizes: float | np.ndarray) -> Space:
        return Space(space.name, make, sizes, middle - box / 2, middle + box / 2)

    match shape:
        case "sphere":
            need(radius > THIN, "a `radius`")
            return made(closed.SphereShape, np.full(dim, 2 * radius), radius=radius)
        case "rectangle":
            need(sides.max() > THIN, "a `length` for each axis")
            return made(closed.BoxShape, sides, size=sides)
        case "periodic" | "ellipse":
            need(sides.min() > THIN, f"a `length` for each of the {dim} axes")
            if shape == "periodic":
                return made(periodic.PeriodicBox, sides, size=sides)
            return made(closed.EllipsoidShape, sides, radii=sides / 2)
        case "strip":
            need(sides[:-1].min() > THIN, f"a `length` for each of the {dim} axes")
            raised = {} if get("top") is None and get("bottom") is None else {"middle": middle[-1]}
            return made(periodic.PeriodicStrip, sides, size=sides, **raised)
        case "dice":
            least = 2 * max(space["edge"], THIN)
            need(sides.min() >= least, f"{dim} values of `length`, each twice `edge` or more")
            return made(closed.BoxShape, sides, size=sides, edge=space["edge"])
        case "capsule":
            need(radius > THIN and length >= 2 * radius, "a `radius`, and a `length` of twice that or more")
            return made(closed.CapsuleShape, rod, radius=radius, length=length)
        case "cylinder":
            need(max(radius, length) > THIN, "a `radius` and a `length`")
            return made(closed.CylinderShape, rod, radius=radius, length=length)
        case "cylinderP":
            need(length > THIN, "a `radius` and a `length`")
            return made(periodic.PeriodicTube if dim == 3 else periodic.PeriodicStrip, rod, size=rod)
        case "cylinderZ":
            need(dim == 3, "3D. Add `dim = 3` to `set simul`")
            sides[:2] = 2 * radius
            return made(
                closed.UprightCylinderShape, sides, radius=radius, bottom=bottom, top=bottom + sides[-1]
            )
        case "torus":
            need(THIN < radius <= space["curvature"], "a `radius`, and a `curvature` of that or more")
            box = 2 * (radius + space["curvature"] * np.array([1, 1, 0][:dim]))
            return made(closed.TorusShape, box, radius=radius, curvature=space["curvature"])
    corners, height = _outline(space, where), max(space["height"], THIN)
    box = np.append(np.ptp(corners, axis=0), height)[:dim]
    middle[:2] = corners.min(0) + box[:2] / 2
    return made(closed.PolygonShape, box, corners=corners, height=height)
