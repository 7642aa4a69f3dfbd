"""Places on objects, and where hands hold them: the twins of `objects/places.py` and `kinetics/tracks.py`."""

from typing import NamedTuple

from cytojax.kernels.bridge.compiler import inlined
from cytojax.kernels.native.algebra import Vector, clipped_index, maximum, minimum, rint, where
from cytojax.kernels.tables.parts import Molecules, Objects, Places


class Site(NamedTuple):
    """A weighted sum of a point and the next one. On a body, `far` is zero and there may be no next point."""

    member: int
    point: int
    near: float
    far: float


@inlined
def count_fibers(objects: Objects) -> int:
    return objects.first_fiber[objects.groups]


@inlined
def wrap(objects: Objects, vector: Vector) -> Vector:
    if not objects.periodic:
        return vector
    period = objects.period[0]
    return vector - where(period, period * rint(vector / period), 0.0)


@inlined
def site_in(objects: Objects, places: Places, row: int) -> Site:
    member = places.first_member + places.member[row]
    point = objects.first_point[member] + places.index[row]
    return Site(member, point, places.weights[2 * row], places.weights[2 * row + 1])


@inlined
def position_of(objects: Objects, site: Site) -> Vector:
    position = site.near * objects.points[site.point]
    return position if site.far == 0.0 else position + site.far * objects.points[site.point + 1]


@inlined
def anchor_of(objects: Objects, molecules: Molecules, row: int) -> Vector:
    """From where a molecule's free hands reach."""
    if molecules.copies:
        return position_of(objects, site_in(objects, molecules.carriers, row // molecules.copies))
    return molecules.position[row]


@inlined
def fiber_of(objects: Objects, code: int) -> int:
    """The member of `Objects` that a hand's code names. A free hand reads the first fiber."""
    if objects.groups == 1:
        return max(code, 0)
    return objects.first_fiber[max(code, 0) % objects.groups] + max(code, 0) // objects.groups


@inlined
def site_at(objects: Objects, fiber: int, abscissa: float) -> Site:
    """Beyond an end it is on the fiber's prolongation."""
    segments = objects.segments[fiber]
    position = (abscissa - objects.origin[fiber]) * (segments / objects.length[fiber])
    number = clipped_index(position, segments - 1)
    return Site(fiber, objects.first_point[fiber] + number, 1.0 - (position - number), position - number)


@inlined
def on_fiber(objects: Objects, fiber: int, abscissa: float) -> float:
    origin = objects.origin[fiber]
    return minimum(maximum(abscissa, origin), origin + objects.length[fiber])


@inlined
def frame_at(objects: Objects, fiber: int, abscissa: float) -> tuple[Vector, Vector]:
    """The position and the tangent at an abscissa, or at the end that has shrunk past it."""
    site = site_at(objects, fiber, on_fiber(objects, fiber, abscissa))
    start = objects.points[site.point]
    vector = objects.points[site.point + 1] - start
    return start + site.far * vector, vector * (objects.segments[fiber] / objects.length[fiber])
