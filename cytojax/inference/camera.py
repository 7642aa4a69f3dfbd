"""What a camera and a tracker make of simulated fibers: motion blur, a few points, and noise on each."""

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, PRNGKeyArray, Scalar

from cytojax.numerics.arrays import standard_normal
from cytojax.objects.fiber import Fibers
from cytojax.objects.protocol import PerPoint
from cytojax.simulation.step import step
from cytojax.simulation.system import System

Images = Float[Array, "frames count capacity dim"]


class Camera(eqx.Module):
    """Frames `interval` apart, each the mean over its last `exposure`, with `noise` on every coordinate.

    `smoothing` is the variance, in µm², of a blur along the fiber. It is negative for traces that are rougher
    than the fiber, such as a polygon's. Short bends alone feel it.

    The dark and the open part of a frame are each cut into a fixed number of steps. The time step thus
    follows the exposure smoothly, and the exposure has a gradient like any other parameter.
    """

    interval: Scalar
    exposure: Scalar
    noise: Scalar
    smoothing: Scalar
    dark_steps: int = eqx.field(static=True)
    open_steps: int = eqx.field(static=True)

    def frame_schedule(self) -> tuple[Float[Array, " steps"], Float[Array, " steps"]]:
        """Each step's duration, and the weight of the state after it in the image."""
        dark, lit = self.dark_steps, self.open_steps
        durations = jnp.concatenate(
            [
                jnp.full(dark, (self.interval - self.exposure) / max(dark, 1)),
                jnp.full(lit, self.exposure / max(lit, 1)),
            ]
        )
        exposed = np.arange(dark + lit) >= (dark if lit else dark - 1)
        return durations, jnp.asarray(exposed / exposed.sum())

    def film(self, system: System, key: PRNGKeyArray, fibers: str, frames: int) -> tuple[Images, System]:
        """Run the system. Gives the blurred points of its `fibers` in each frame, and its last state."""

        def expose(carry: tuple[System, PerPoint], row: tuple[Scalar, Scalar]) -> tuple[tuple, None]:
            state = step(carry[0].set({"time_step": row[0]}), key)
            return (state, carry[1] + row[1] * state[fibers].points), None

        def frame(state: System, _: None) -> tuple[System, PerPoint]:
            return lax.scan(expose, (state, jnp.zeros_like(state[fibers].points)), self.frame_schedule())[0]

        last, images = lax.scan(frame, system, length=frames)
        return images, last

    def trace(
        self,
        images: Images,
        fibers: Fibers,
        fractions: Float[Array, "count frames points"],
        key: PRNGKeyArray,
    ) -> Float[Array, "count frames points dim"]:
        """The points that a tracker finds, at these fractions of each fiber's length."""
        inner = fibers.mask[:, 2:] / fibers.spacing[:, None] ** 2
        images = images.at[:, :, 1:-1].add(
            self.smoothing / 2 * inner[..., None] * jnp.diff(images, 2, axis=2)
        )
        segments = fibers.segments[:, None, None, None]
        where = fractions[..., None] * segments
        index = jnp.clip(where.astype(int), 0, segments - 1)
        before, after = (jnp.take_along_axis(images.swapaxes(0, 1), index + k, axis=2) for k in (0, 1))
        traced = before + (where - index) * (after - before)
        return traced + self.noise * standard_normal(key, traced.shape)
