"""Frictionless walls."""

from dataclasses import KW_ONLY
from typing import ClassVar, Literal

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Scalar

from cytojax.checks import Values, check_each, real
from cytojax.errors import InputError
from cytojax.forces.protocol import AbstractForce, Surroundings, checked_place
from cytojax.forces.springs import ONE_END, Springs
from cytojax.numerics.arrays import safe_sqrt
from cytojax.objects.places import Place, Sites
from cytojax.objects.rigid_body import AbstractBody
from cytojax.objects.solid import Solids
from cytojax.parts import parameter
from cytojax.shapes.protocol import AbstractShape, Point

FLAT = 1e-12


class Confinement(AbstractForce):
    """Keeps objects on one side of a shape, or on its surface, by a frictionless spring on whatever crosses.

    Args:
        objects: a name, which confines every point of fibers and the whole ball of each sphere and bead. Or a
            place, such as `plus_end("actin")` or `centre("bead")`, which confines that point alone.
        shape: the name that the shape has in the system.
        stiffness: in pN/µm, on each point or ball.
        side: `"inside"`, `"outside"` or `"surface"`. On the surface, balls are held by their centres.
        whole_beads: for a place on solids, confine the whole bead on each of its points.

    Examples:
        >>> cj.Confinement(cj.point("core", 0), "cell", stiffness=100, whole_beads=True).side
        'inside'
    """

    _: KW_ONLY
    at: Place | None
    stiffness: Scalar = parameter("pN/µm", "non_negative")
    objects: str = eqx.field(static=True)
    shape: str = eqx.field(static=True)
    side: str = eqx.field(static=True)
    whole_beads: bool = eqx.field(static=True, default=False)
    acts_on_newcomers: ClassVar[bool] = True

    def __init__(
        self,
        objects: str | Place,
        shape: str,
        *,
        stiffness: Values,
        side: Literal["inside", "outside", "surface"] = "inside",
        whole_beads: bool = False,
    ) -> None:
        if side not in ("inside", "outside", "surface"):
            raise InputError(f"Confinement:side must be 'inside', 'outside' or 'surface', but is {side!r}.")
        if not isinstance(shape, str):
            raise InputError("A Confinement takes the name of a shape. Add the shape to the system's parts.")
        if whole_beads and isinstance(objects, str):
            raise InputError("Confinement:whole_beads is for a place. A name confines whole beads already.")
        self.whole_beads = bool(whole_beads)
        self.at = None if isinstance(objects, str) else checked_place("A Confinement", objects)
        self.objects = objects if isinstance(objects, str) else objects.target
        self.shape, self.side, self.stiffness = shape, side, real("Confinement:stiffness", stiffness)

    def confined_balls(self, around: Surroundings) -> tuple[AbstractShape, Sites, Array]:
        """The shape, and the centres and the radii of what it confines."""
        shape = around.find(self.shape, AbstractShape, "shape")  # type: ignore[type-abstract]
        if self.at is None:
            return shape, *around.object(self.objects).extent(self.objects)
        (sites,) = around.locate(self.at)
        if not self.whole_beads:
            return shape, sites, jnp.zeros(())
        return shape, sites, around.find(self.objects, Solids, "solids").bead_radii[sites.member, sites.index]

    def check_against(self, around: Surroundings) -> None:
        super().check_against(around)
        if self.side == "inside" and isinstance(confined := around.object(self.objects), AbstractBody):
            shape, _, radius = self.confined_balls(around)
            shape.check_room(radius, confined.dim)

    def _spring(
        self, shape: AbstractShape, point: Point, radius: Scalar
    ) -> tuple[Point, Float[Array, "dim dim"]]:
        """The stretch of one point's spring, and the root of its stiffness over k."""

        def normal_and_offset(place: Point) -> tuple[Point, tuple[Scalar, Point]]:
            offset = shape.offset_to_surface(place, radius if self.side == "inside" else 0.0)
            return offset[1], offset

        turning, (distance, normal) = jax.jacfwd(normal_and_offset, has_aux=True)(point)
        if self.side == "outside":
            distance -= radius
        touching = {"inside": distance > 0, "outside": distance < 0, "surface": True}[self.side]
        # A wall that curves round the point also stiffens it sideways, in a corner as much as head-on. Left
        # explicit, that is unstable. This root is exact for one curvature and for two equal ones.
        sideways = distance * turning
        total, squares = jnp.trace(sideways), (sideways**2).sum()
        curved = total > FLAT
        root = jnp.outer(normal, normal) + sideways * safe_sqrt(
            curved * total / jnp.where(curved, squares, 1.0)
        )
        return touching * distance * normal, touching * root

    def linearise(self, around: Surroundings) -> tuple[Springs, ...]:
        shape, sites, radius = self.confined_balls(around)
        check_each("stiffness", self.stiffness, 1)
        radii = jnp.broadcast_to(radius, len(sites))
        stretch, root = jax.vmap(self._spring, (None, 0, 0))(shape, around.position(sites), radii)
        return (Springs.directed((sites,), ONE_END, stretch, self.stiffness, root),)
