"""The keys of each shape of space, today's and the old `geometry`."""

import dataclasses
from collections.abc import Callable

import numpy as np

from cytojax.scenes import values as v
from cytojax.scenes.classes import Class, read_keys
from cytojax.scenes.keywords import Key
from cytojax.scenes.options import Options
from cytojax.scenes.problems import Problems, SceneError, Where, quoted
from cytojax.scenes.syntax import Text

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
    spelt = {
        "sphere": {"radius": first},
        "capsule": {"length": 2 * (first + second), "radius": second},
        "cylinder": {"length": 2 * first, "radius": second},
        "cylinderP": {"length": 2 * first, "radius": second},
        "cylinderZ": {"radius": first, "bottom": second, "top": third}
        if len(sizes) == 3
        else {"length": 2 * first, "radius": second},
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
