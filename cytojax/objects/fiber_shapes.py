"""Starting shapes for fibers."""

import functools
from types import ModuleType

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.special import i0e, i1e
from jaxtyping import Array, Float, Int, PRNGKeyArray

from cytojax.checks import Range, Values, check_range, concrete
from cytojax.errors import InputError
from cytojax.numerics.arrays import AnyArray, safe_sqrt


def segment_counts(length: Values, segmentation: Values) -> Int[np.ndarray, " count"]:
    """The number of segments p that minimises |segmentation − length / p|."""
    check_range("Fibers:length", length, Range.POSITIVE)
    check_range("Fibers:segmentation", segmentation, Range.POSITIVE)
    lengths, wanted = concrete(length), concrete(segmentation)
    if lengths is None or wanted is None:
        raise InputError(
            "The number of segments sets array shapes, so it cannot follow from a length that jit or vmap "
            "is tracing. Build the fibers outside, and change the length with system.set()."
        )
    return best_segments(lengths, wanted, np)


def best_segments(length: AnyArray, segmentation: AnyArray | float, xp: ModuleType = jnp) -> AnyArray:
    fewer = xp.maximum(1, xp.floor(length / segmentation))
    better = xp.abs(segmentation - length / (fewer + 1)) < xp.abs(segmentation - length / fewer)
    return (fewer + better).astype(int)


def checked_curve(curve: Values, number: int) -> Float[np.ndarray, "n dim"]:
    points = np.asarray(curve, dtype=float)
    if points.ndim != 2 or len(points) < 2 or points.shape[1] not in (2, 3):
        raise InputError(
            f"Curve {number} has shape {points.shape}. Give a list of curves, each with two or more rows "
            "of 2 or 3 coordinates."
        )
    check_range(f"Curve {number}", points, Range.FINITE)
    return points


def arc_lengths(curve: Float[np.ndarray, "n dim"]) -> Float[np.ndarray, " n"]:
    return np.concatenate([[0.0], np.cumsum(np.linalg.norm(np.diff(curve, axis=0), axis=1))])


def resampled(
    curve: Float[np.ndarray, "n dim"], segments: int, capacity: int
) -> Float[np.ndarray, "capacity dim"]:
    """Points evenly spaced along the curve, the last one repeated up to `capacity`."""
    arc = arc_lengths(curve)
    wanted = np.arange(capacity) * arc[-1] / segments
    return np.stack([np.interp(wanted, arc, coordinate) for coordinate in curve.T], axis=1)


@functools.partial(jax.jit, static_argnames="joints")
def wormlike_tangents(
    first: Float[Array, "count dim"], joint_stiffness: Float[Array, " count"], joints: int, key: PRNGKeyArray
) -> Float[Array, "count joints+1 dim"]:
    """Unit tangents of chains whose joints have the energy kT · joint_stiffness · (1 − cos θ)."""
    count, dim = first.shape
    stiffness = jnp.maximum(joint_stiffness, 1e-9)
    angle_key, side_key = jax.random.split(key)
    if dim == 2:
        # A Gaussian angle with the exact mean cosine: unlike a von Mises draw, it has a gradient.
        spread = safe_sqrt(-2 * jnp.log(i1e(stiffness) / i0e(stiffness)))
        angles = spread * jnp.abs(jax.random.normal(angle_key, (joints, count)))
    else:
        versine = -jnp.log1p(jax.random.uniform(angle_key, (joints, count)) * jnp.expm1(-2 * stiffness))
        angles = 2 * jnp.arcsin(safe_sqrt(versine / (2 * stiffness)))

    def turn(tangent: Array, draw: tuple[Array, Array]) -> tuple[Array, Array]:
        angle, side = draw
        side -= (side * tangent).sum(-1, keepdims=True) * tangent
        tangent = jnp.cos(angle) * tangent + jnp.sin(angle) * side / jnp.linalg.norm(
            side, axis=-1, keepdims=True
        )
        tangent /= jnp.linalg.norm(tangent, axis=-1, keepdims=True)
        return tangent, tangent

    rest = lax.scan(turn, first, (angles[..., None], jax.random.normal(side_key, (joints, count, dim))))[1]
    return jnp.concatenate([first[None], rest]).swapaxes(0, 1)
