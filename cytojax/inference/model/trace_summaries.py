"""The built-in summaries of traces. None changes when a movie is moved, turned or mirrored."""

from collections.abc import Callable

import jax.numpy as jnp
from jaxtyping import Array, Float

from cytojax.inference.model.movie import POINTS, Movie, Pooled
from cytojax.numerics.arrays import norm_and_unit

Curves = Float[Array, "frames points dim"]


def _size(vectors: Array) -> Array:
    return norm_and_unit(vectors)[0][..., 0]


def _chords(points: Curves, count: int) -> Curves:
    """Long chords feel tracking noise far less than the traced segments do."""
    return jnp.diff(points[:, :: (POINTS - 1) // count], axis=1)


def _tangents(points: Curves, count: int) -> Curves:
    return norm_and_unit(_chords(points, count))[1]


def _length(points: Curves) -> Float[Array, " frames"]:
    return _size(_chords(points, 16)).sum(1)


def _turns(points: Curves) -> Curves:
    """As vectors that stay as they are when a flat curve turns in its plane."""
    tangents = jnp.pad(_tangents(points, 8), [(0, 0), (0, 0), (0, 3 - points.shape[2])])
    return jnp.cross(tangents[:, :-1], tangents[:, 1:])


def joined(*parts: Pooled) -> Pooled:
    totals, weights = zip(*parts, strict=True)
    return jnp.concatenate(totals), jnp.concatenate(weights)


def shape(movie: Movie) -> Pooled:
    """The radius of gyration, and how much shorter than its arc the chord of each half and quarter is."""
    points = movie.points
    arcs = _size(_chords(points, 16))
    slack = [arcs.reshape(len(arcs), n, -1).sum(2) - _size(_chords(points, n)) for n in (1, 2, 4)]
    radius = _size((points - points.mean(1, keepdims=True)).reshape(len(points), -1)) / POINTS**0.5
    return movie.mean(jnp.column_stack([radius, *slack]))


def curvature(movie: Movie) -> Pooled:
    """How far the tangent turns at each eighth of the length, and on average at each sixteenth."""
    coarse, fine = (_size(jnp.diff(_tangents(movie.points, count), axis=1)) for count in (8, 16))
    return movie.mean(jnp.column_stack([coarse, fine.mean(1)]))


def speed(movie: Movie) -> Pooled:
    """Of both ends and the middle over 1 and 4 frames, and of gliding along the filament."""
    parts = []
    for lag in (1, 4):
        after = movie.later(lag)
        velocity = (after.points - movie.points) / (lag * movie.interval)
        parts.append(after.mean(_size(velocity[:, :: POINTS // 2])))
        if lag == 1:
            tangents = _tangents(movie.points, 16) + _tangents(after.points, 16)
            parts.append(after.mean(jnp.abs((velocity[:, 1::2] * tangents).sum(2).mean(1)) / 2))
    return joined(*parts)


def correlation(movie: Movie) -> Pooled:
    """How far the tangents and the bends have changed after 1, 2, 4 and 8 frames."""
    parts = []
    for lag in (1, 2, 4, 8):
        after = movie.later(lag)
        turned = _size(_tangents(after.points, 8) - _tangents(movie.points, 8)).mean(1)
        bent = _size(_turns(after.points) - _turns(movie.points)).mean(1)
        parts.append(after.mean(jnp.column_stack([turned, bent])))
    return joined(*parts)


def length(movie: Movie) -> Pooled:
    """The length and its square, and the size and square of its change over 1 and 4 frames."""
    now = _length(movie.points)
    parts = [movie.mean(jnp.column_stack([now, now**2]))]
    for lag in (1, 4):
        after = movie.later(lag)
        change = _length(after.points) - now
        parts.append(after.mean(jnp.column_stack([jnp.abs(change), change**2])))
    return joined(*parts)


def roughness(movie: Movie) -> Pooled:
    """The jitter from point to point, which tells the tracking noise."""
    return movie.mean(_size(jnp.diff(movie.points, 6, axis=1)).mean(1))


BUILT_IN: dict[str, Callable[[Movie], Pooled]] = {
    summary.__name__: summary for summary in (shape, curvature, speed, correlation, length, roughness)
}
