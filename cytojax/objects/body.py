"""What spheres and solids share: an orientation, and the step of a rigid body."""

from typing import Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from cytojax.errors import InputError
from cytojax.objects.part import Values, concrete, real
from cytojax.objects.places import Place
from cytojax.objects.protocol import AbstractMotion, AbstractObject, Unknowns
from cytojax.objects.rigid_motion import Frames, RigidMotion


class AbstractBody(AbstractObject):
    orientation: eqx.AbstractVar[Frames]

    def parameter_values(self) -> dict[str, Array]:
        return {key: value for key, value in super().parameter_values().items() if key != "orientation"}

    def frame_values(self) -> dict[str, Array]:
        return {"points": self.points, "orientation": self.orientation}

    def moved(self, motion: AbstractMotion, unknowns: Unknowns) -> Self:
        assert isinstance(motion, RigidMotion)
        points = self.points + motion.displacement(unknowns)
        return self.with_fields(
            points=points, orientation=motion.turned(self.orientation, unknowns)
        ).reshape()

    def refuse_fiber_places(self, place: Place) -> None:
        if place.kind not in ("centre", "point", "all_points"):
            raise InputError(
                f"{place.kind}({place.target!r}) is a place on fibers, but these are {type(self).__name__}. "
                "Use centre(), point() or all_points()."
            )


def pose(
    owner: str, position: Values, orientation: Values, count: int, dim: int
) -> tuple[Float[Array, "count dim"], Frames]:
    """Each member's position and rotation matrix, by default the origin and the identity."""
    frames = real(f"{owner}:orientation", np.eye(dim) if orientation is None else orientation)
    known = concrete(frames)
    if frames.shape not in ((dim, dim), (count, dim, dim)) or not (
        known is None
        or (np.allclose(known @ known.mT, np.eye(dim), atol=1e-6) and (np.linalg.det(known) > 0).all())
    ):
        raise InputError(
            f"{owner}:orientation must be a {dim} x {dim} rotation matrix, or one for each of {count}."
        )
    centres = real(f"{owner}:position", np.zeros(dim) if position is None else position)
    return jnp.broadcast_to(centres, (count, dim)), jnp.broadcast_to(frames, (count, dim, dim))
