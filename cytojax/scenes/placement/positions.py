"""The language of `position`: a primitive, then transformations in the order given."""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator

from cytojax.scenes.classes.spaces import THIN, Space
from cytojax.scenes.language import values as v
from cytojax.scenes.language.formulas import condition
from cytojax.scenes.placement import directions
from cytojax.scenes.placement.phrases import Phrase, either, in_ball, on_sphere

Draw = Callable[[Generator, int], np.ndarray]
"""Draws so many positions. A draw that fails, as one outside a space does, is NaN."""

_SPACE_WORDS = "inside random edge surface on stripe gradient exponential XY XZ YZ"
_TRANSFORMATIONS = ("at", "move", "add", "to", "or", "blur", "extend", "if", "align", "turn", "flip")
# How many numbers each primitive takes, at least and at most.
_FIGURES = {
    **dict.fromkeys(("center", "origin"), (0, 0)),
    **dict.fromkeys(("ball", "square", "cube"), (1, 1)),
    **dict.fromkeys(
        ("line", "sphere", "circle", "equator", "disc", "discXZ", "discYZ", "cap", "arc"), (1, 2)
    ),
    **dict.fromkeys(("cylinder", "cylinderZ"), (2, 2)),
    **dict.fromkeys(("rectangle", "ellipse", "ellipse_surface", "ring"), (1, 3)),
    "segment": (2, 4),
}


def _in_3d(*columns: np.ndarray) -> np.ndarray:
    joined = np.column_stack(columns)
    return np.pad(joined, [(0, 0), (0, 3 - joined.shape[1])])


def _figure(word: str, sizes: list[float], dim: int, old: bool, rng: Generator, n: int) -> np.ndarray:
    """Points of a figure that needs no space, with three coordinates, as Cytosim 1.0.5 draws them."""
    a, b, c, d = [*sizes, 0.0, 0.0, 0.0, 0.0][:4]
    spread = rng.random((n, 3)) - 0.5
    match word:
        case "ball":
            return _in_3d(a * in_ball(rng, n, dim))
        case "sphere":
            return _in_3d(a * on_sphere(rng, n, dim) + b / 2 * on_sphere(rng, n, dim))
        case "circle":
            return _in_3d(a * on_sphere(rng, n, 2)) + _in_3d(b / 2 * on_sphere(rng, n, dim))
        case "equator":
            return _in_3d(a * on_sphere(rng, n, 2), b * spread[:, 0])
        case "disc" | "discXZ" | "discYZ":
            order = {("discXZ", 3): [0, 2, 1], ("discYZ", 3): [2, 0, 1]}.get((word, dim), [0, 1, 2])
            return _in_3d(a * in_ball(rng, n, 2), b * spread[:, 0])[:, order]
        case "square" | "cube" | "rectangle":
            sides = {"square": [a, a, a * old], "cube": [a, a, a], "rectangle": [a, b, c]}[word]
            return (1 + old) * spread * sides
        case "line":
            return _in_3d(a * spread[:, 0], b * (spread[:, 1] if dim == 2 else in_ball(rng, n, 2)))
        case "cylinder" if old:
            return _in_3d(a * spread[:, 0], b * in_ball(rng, n, dim - 1))
        case "cylinder" | "cylinderZ":
            return _in_3d(b * in_ball(rng, n, 2), a * spread[:, 0])
        case "ring":
            return _in_3d((b + 2 * c * spread[:, :1]) * on_sphere(rng, n, 2), a * spread[:, 1])
        case "ellipse" | "ellipse_surface":
            return _in_3d((in_ball if word == "ellipse" else on_sphere)(rng, n, dim)) * [a, b, c]
        case "cap":
            height = a - b * (spread[:, :1] + 0.5)
            return _in_3d(np.sqrt(np.maximum(a**2 - height**2, 0)) * on_sphere(rng, n, dim - 1), height)
        case "arc":
            return _in_3d(_along_circle(a * spread[:, 0], b * spread[:, 0]))
        case "segment":
            distance = b * (spread[:, 0] + 0.5)
            aside = c * spread[:, 1:2] * np.column_stack([np.cos(a * distance), np.sin(a * distance)])
            return _in_3d(_along_circle(distance, a * distance) + aside) @ directions.about(np.eye(3)[2], d)
    return np.zeros((n, 3))


def _along_circle(distance: np.ndarray, angle: np.ndarray) -> np.ndarray:
    """Where a path ends that sets out along y, and turns left by `angle` over `distance`."""
    chord = distance * np.sinc(angle / (2 * np.pi))
    return chord[:, None] * np.column_stack([-np.sin(angle / 2), np.cos(angle / 2)])


def _kept(points: np.ndarray, good: np.ndarray) -> np.ndarray:
    return np.where(good[:, None], points, np.nan)


def _in_box(space: Space, rng: Generator, n: int, margin: float = 0.0) -> np.ndarray:
    return rng.uniform(space.low - margin, space.high + margin, (n, len(space.low)))


def _in_shell(space: Space, inner: float, outer: float) -> Draw:
    """Uniform between two offsets from the surface. It tries until it has them all, if it can."""

    def draw(rng: Generator, n: int) -> np.ndarray:
        found = np.zeros((0, len(space.low)))
        for attempt in range(2000):
            if len(found) >= n or (attempt > 200 and not len(found)):
                break
            points = _in_box(space, rng, min(max(2 * n, 4096), 2**20), outer)
            distances = space.offsets(points)[0]
            found = np.vstack([found, points[(inner <= distances) & (distances <= outer)]])
        return np.vstack([found[:n], np.full((max(n - len(found), 0), found.shape[1]), np.nan)])

    return draw


def _in_space(phrase: Phrase, word: str) -> Draw:
    if word in ("inside", "random") and not phrase.has_space:
        return lambda rng, n: np.zeros((n, phrase.dim))
    if word in ("gradient", "exponential"):
        return _graded(phrase, word)
    space = phrase.space(word, walls=word in ("edge", "surface", "on"))
    inside = _in_shell(space, -np.inf, 0.0)
    if word == "edge":
        return _in_shell(space, -abs(phrase.numbers(1, 1)[0]), 0.0)
    if word in ("surface", "on"):
        sides = space.high - space.low
        depth = abs(phrase.numbers(0, 1)[0]) or 0.02 * sides[sides > 2 * THIN].min(initial=sides.max())
        shell = _in_shell(space, -depth, depth)
        return lambda rng, n: space.project(shell(rng, n))
    if word in ("inside", "random"):
        return inside
    low, high = phrase.numbers(2, 2) if word == "stripe" else 2 * phrase.numbers(0, 1)
    axis = np.arange(phrase.dim) == {"XY": 2, "XZ": 1}.get(word, 0)
    return lambda rng, n: np.where(
        axis,
        low + (high - low) * rng.random((n, 1)),
        _in_box(space, rng, n) if word == "stripe" else inside(rng, n),
    )


def _graded(phrase: Phrase, word: str) -> Draw:
    start, end, radius = phrase.numbers(2, 3)
    space = None if radius else phrase.space(word)

    def draw(rng: Generator, n: int) -> np.ndarray:
        x = start + (
            (end - start) * np.sqrt(rng.random(n)) if word == "gradient" else end * rng.exponential(size=n)
        )
        if space is None:
            return np.column_stack([x, radius * in_ball(rng, n, phrase.dim - 1)])
        points = np.column_stack([x, _in_box(space, rng, n)[:, 1:]])
        return _kept(points, space.contains(points))

    return draw


def _primitive(phrase: Phrase) -> Draw:
    if phrase.take("("):
        inner = position(phrase)
        if not phrase.take(")"):
            raise phrase.error(f"`{phrase.peek()[:20]}` is not expected there.")
        return inner
    if v.is_number(phrase.peek()):
        fixed = phrase.vector()
        return lambda rng, n: np.tile(fixed, (n, 1))
    word = phrase.word()
    if word in _SPACE_WORDS.split():
        return _in_space(phrase, word)
    if word not in _FIGURES:
        raise phrase.unknown(word, "a position", f"{_SPACE_WORDS} {' '.join(_FIGURES)}")
    sizes, dim, old = phrase.numbers(*_FIGURES[word]), phrase.dim, phrase.scope.old
    return lambda rng, n: _figure(word, sizes, dim, old, rng, n)[:, :dim]


def _transformed(phrase: Phrase, word: str, draw: Draw) -> Draw:
    if word in ("at", "move", "add", "to", "or"):
        other = _primitive(phrase)
        join: Callable[[Generator, np.ndarray, np.ndarray], np.ndarray] = {
            "or": either,
            "to": lambda rng, first, second: first + rng.random((len(first), 1)) * (second - first),
        }.get(word, lambda rng, first, second: first + second)
        return lambda rng, n: join(rng, draw(rng, n), other(rng, n))
    if word == "blur":
        (spread,) = phrase.numbers(1, 1)
        return lambda rng, n: draw(rng, n) + spread * rng.normal(size=(n, phrase.dim))
    if word == "extend":
        low, high = phrase.numbers(2, 2)
        axis = np.eye(phrase.dim)[0 if phrase.dim == 2 else 2]
        return lambda rng, n: draw(rng, n) + axis * (low + (high - low) * rng.random((n, 1)))
    if word == "flip":
        return lambda rng, n: -draw(rng, n)
    if word == "if":
        holds = condition(phrase.bracketed())
        return lambda rng, n: _kept(points := draw(rng, n), holds(rng, points))
    turn = directions.rotation(phrase)
    return lambda rng, n: (turn(rng, points := draw(rng, n)) @ points[..., None])[..., 0]


def position(phrase: Phrase) -> Draw:
    draw = _primitive(phrase)
    while word := phrase.take(*_TRANSFORMATIONS):
        draw = _transformed(phrase, word, draw)
    return draw


def settled(phrase: Phrase) -> Draw:
    """A position that is drawn again until it succeeds."""
    draw = position(phrase)

    def redraw(rng: Generator, n: int) -> np.ndarray:
        points = draw(rng, n)
        for _ in range(2000):
            if not (failed := np.isnan(points).any(1)).any():
                return points
            points[failed] = draw(rng, int(failed.sum()))
        raise phrase.error("no such position was found. Check its condition and its sizes.")

    return redraw
