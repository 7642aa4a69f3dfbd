"""Asters: fibers held radially on a solid."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from cytojax.checks import Range, Values, check_each, check_range, layout, real, unit_vectors
from cytojax.errors import InputError
from cytojax.forces.links import Link
from cytojax.objects.fiber import Fibers
from cytojax.objects.places import along, minus_end, point
from cytojax.objects.solid import Solids
from cytojax.parts import AbstractPart


def even_directions(count: int, dim: int) -> Float[np.ndarray, "count dim"]:
    """Equal angles in 2D, and a Fibonacci spiral in 3D."""
    turn = np.arange(count) * (2 * np.pi / count if dim == 2 else np.pi * (3 - np.sqrt(5)))
    circle = np.stack([np.cos(turn), np.sin(turn)], axis=1)
    if dim == 2:
        return circle
    height = 1 - (2 * np.arange(count)[:, None] + 1) / count
    return np.hstack([np.sqrt(1 - height**2) * circle, height])


def aster(
    name: str,
    *,
    length: Values,
    rigidity: Values,
    radius: Values,
    count: int | None = None,
    directions: Values = None,
    position: Values = None,
    inner_radius: Values = 0.0,
    stiffness: Values = 1000.0,
    segmentation: Values = 0.5,
    dim: int | None = None,
) -> dict[str, AbstractPart]:
    """The parts of one aster, to go in a system: `System({**aster("star", ...), ...})`.

    The core, `name`, is a solid with one bead of `radius`. The fibers, `name_fibers`, point in `directions`,
    or `count` of them evenly all round. `name_inner` links each minus end to the core at `inner_radius`, and
    `name_outer` holds each fiber where it leaves the bead.
    """
    if count is None and directions is None:
        raise InputError(f"The aster {name!r} needs a `count` of fibers, or their `directions`.")
    numbers = {"length": length, "rigidity": rigidity, "segmentation": segmentation}
    count, dim = layout(name, numbers, {"directions": directions, "position": position}, count, dim)
    outer, inner = real(f"{name}:radius", radius), real(f"{name}:inner_radius", inner_radius)
    middle = real(f"{name}:position", np.zeros(dim) if position is None else position)
    for key, value, item in (
        ("radius", outer, ()),
        ("inner_radius", inner, ()),
        ("position", middle, (dim,)),
    ):
        check_each(f"{name}:{key}", value, 1, item)
    lengths = real(f"{name}:length", length)
    check_range(f"{name}:inner_radius", inner, Range.NON_NEGATIVE)
    check_range(f"{name}: radius less inner_radius", outer - inner, Range.POSITIVE)
    check_range(
        f"{name}: the length of a fiber outside the core", lengths - outer + inner, Range.NON_NEGATIVE
    )

    units = unit_vectors(
        f"{name}:directions", even_directions(count, dim) if directions is None else directions
    )
    units, fibers, each = jnp.broadcast_to(units, (count, dim)), f"{name}_fibers", np.arange(count)
    return {
        name: Solids(
            shape=jnp.vstack([jnp.zeros(dim), inner * units, outer * units]),
            radius=jnp.append(outer, jnp.zeros(2 * count)),
            position=middle,
        ),
        fibers: Fibers.straight(
            **numbers, direction=units, position=middle + (inner + lengths[..., None] / 2) * units
        ),
        f"{name}_inner": Link(minus_end(fibers), point(name, 1 + each), stiffness=stiffness),
        f"{name}_outer": Link(
            along(fibers, outer - inner), point(name, 1 + count + each), stiffness=stiffness
        ),
    }
