"""How a simulated fiber becomes a trace like the measured ones."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PRNGKeyArray, Scalar

from cytojax.checks import Range, check_range, real
from cytojax.errors import InputError
from cytojax.numerics.arrays import standard_normal

_SIXTH_DIFFERENCE_GAIN = 924
_MEDIAN_OF_ABSOLUTE_NORMAL = 0.6745


@dataclass(frozen=True)
class Camera:
    """The microscope and the tracker. Simulated fibers are traced with as many points as the data have.

    Attributes:
        noise: the tracking error of one coordinate, in µm. If None, it is fitted.
        exposure: in s. A frame is the mean over this time before its time stamp.
        oriented: whether every trace starts at the minus end. If False, either end may come first.
    """

    noise: float | None = None
    exposure: float = 0.0
    oriented: bool = True

    def __post_init__(self) -> None:
        for name, value in (("noise", 0 if self.noise is None else self.noise), ("exposure", self.exposure)):
            if real(f"Camera:{name}", value).ndim:
                raise InputError(f"Camera:{name} must be one number.")
            check_range(f"Camera:{name}", value, Range.NON_NEGATIVE)


def rough_noise(curves: list[np.ndarray]) -> float:
    """A start for the noise, from the jitter that no smooth curve has."""
    spacing = np.median([np.linalg.norm(np.diff(curve, axis=0), axis=1).mean() for curve in curves])
    jitter = np.concatenate([np.diff(curve, 6, axis=0).ravel() for curve in curves])
    if not len(jitter):
        raise InputError(
            "The curves have too few points to show their noise. Give it, as in Camera(noise=0.02)."
        )
    found = np.median(np.abs(jitter)) / (_MEDIAN_OF_ABSOLUTE_NORMAL * _SIXTH_DIFFERENCE_GAIN**0.5)
    return float(max(found, 1e-3 * spacing))


def along(
    points: Float[Array, "capacity dim"], segments: Int[Array, ""] | int, fractions: Float[Array, " n"]
) -> Float[Array, "n dim"]:
    where = fractions * segments
    index = jnp.clip(where.astype(int), 0, segments - 1)
    return points[index] + (where - index)[:, None] * (points[index + 1] - points[index])


def traced(
    points: Float[Array, "frames capacity dim"],
    segments: Int[Array, " frames"],
    counts: Int[Array, " frames"],
    room: int,
    noise: Scalar,
    key: PRNGKeyArray,
) -> Float[Array, "frames room dim"]:
    """`counts` noisy points along the fiber in each frame. The last is repeated to fill the `room`."""
    index = jnp.minimum(jnp.arange(room), counts[:, None] - 1)
    exact = jax.vmap(along)(points, segments, index / (counts[:, None] - 1))
    return exact + noise * jnp.take_along_axis(standard_normal(key, exact.shape), index[..., None], axis=1)
