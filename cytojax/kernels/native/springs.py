"""Summing springs into `Forces`: the twins of `forces/springs.py`, `links.py` and `confinement.py`."""

import math

from cytojax.forces.confinement import FLAT
from cytojax.kernels.bridge.columns import rows_in
from cytojax.kernels.bridge.compiler import compiled, inlined, kernel
from cytojax.kernels.native.algebra import (
    DIM,
    IDENTITY,
    NULL,
    ORIGIN,
    X_AXIS,
    Matrix,
    Vector,
    diagonal_of,
    dot,
    listed,
    norm_and_unit,
    outer,
    total,
    transpose,
)
from cytojax.kernels.native.draws import Stream, normal_vector
from cytojax.kernels.native.shapes import offset_from, surely_inside
from cytojax.kernels.native.tracks import Site, count_fibers, position_of, site_in, wrap
from cytojax.kernels.tables.mechanics import Forces, Involvement, Links, Springs, Wall
from cytojax.kernels.tables.parts import Conditions, Objects, Side


@kernel(writes=1)
def clear_forces(objects: Objects, forces: Forces) -> None:
    forces.pairs.number[0] = 0
    for member in range(rows_in(forces.involvement)):
        forces.involvement[member] = Involvement.FREE.value


@inlined
def _is_alive(objects: Objects, member: int) -> bool:
    return member >= count_fibers(objects) or objects.alive[member]


@compiled
def _involve(objects: Objects, forces: Forces, member: int) -> None:
    first, end = objects.first_point[member], objects.first_point[member + 1]
    for point in range(
        first, first + objects.segments[member] + 1 if member < count_fibers(objects) else end
    ):
        forces.force[point] = forces.noise[point] = forces.diagonal[point] = forces.to_next[point] = 0.0
        forces.slot[point] = -1
    forces.involvement[member] = Involvement.LOADED.value


@compiled
def push(
    objects: Objects, forces: Forces, site: Site, force: Vector, noise: Vector, stiffness: Matrix
) -> None:
    """A force on a site, which falls by `stiffness` times the site's own move."""
    if not _is_alive(objects, site.member):
        return
    if forces.involvement[site.member] == Involvement.FREE:
        _involve(objects, forces, site.member)
    forces.force[site.point] += site.near * force
    forces.noise[site.point] += site.near * noise
    forces.diagonal[site.point] += site.near * site.near * stiffness
    if site.far != 0.0:
        forces.force[site.point + 1] += site.far * force
        forces.noise[site.point + 1] += site.far * noise
        forces.diagonal[site.point + 1] += site.far * site.far * stiffness
        forces.to_next[site.point] += site.near * site.far * stiffness


@compiled
def couple(objects: Objects, forces: Forces, first: Site, second: Site, stiffness: Matrix) -> None:
    """Moving `second` by δ pushes `first` with −stiffness δ, and the reverse. Both must have been pushed."""
    if not (_is_alive(objects, first.member) and _is_alive(objects, second.member)):
        return
    if first.point == second.point:
        forces.diagonal[first.point] += first.near * second.near * (stiffness + transpose(stiffness))
        if first.far != 0.0 or second.far != 0.0:
            forces.diagonal[first.point + 1] += first.far * second.far * (stiffness + transpose(stiffness))
            forces.to_next[first.point] += (
                first.near * second.far * stiffness + first.far * second.near * transpose(stiffness)
            )
        return
    pairs, number = forces.pairs, forces.pairs.number[0]
    pairs.first[number], pairs.second[number], pairs.number[0] = first.point, second.point, number + 1
    pairs.weights[number], pairs.stiffness[number] = (
        listed(first.near, first.far, second.near, second.far),
        stiffness,
    )
    for site in (first, second):
        forces.involvement[site.member] = Involvement.COUPLED.value
        forces.slot[site.point] = forces.slot[site.point + (site.far != 0.0)] = 0


@inlined
def balanced_noise(conditions: Conditions, stream: Stream, label: int, stiffness: float) -> Vector:
    """Of variance kT times the stiffness. A label is a spring's rank among those present, times its size."""
    if not conditions.balanced:
        return ORIGIN
    return math.sqrt(conditions.kT * stiffness) * normal_vector(stream, label)


@inlined
def spring_stretch(span: Vector, rest_length: float) -> Vector:
    return span if rest_length == 0.0 else span - rest_length * norm_and_unit(span, X_AXIS)[1]


@compiled
def elastic_root(span: Vector, rest_length: float) -> Matrix:
    """The root of a spring's stiffness over k."""
    if rest_length == 0.0:
        return IDENTITY
    length, unit = norm_and_unit(span, X_AXIS)
    sideways = math.sqrt(1.0 - rest_length / length) if length > rest_length else 0.0
    return sideways * IDENTITY + (1.0 - sideways) * outer(unit, unit)


@compiled
def add_link(
    objects: Objects,
    forces: Forces,
    first: Site,
    second: Site,
    span: Vector,
    stiffness: float,
    rest_length: float,
    noise: Vector,
) -> None:
    """A `second` of no member stands for a fixed anchor."""
    root = elastic_root(span, rest_length)
    force, noise, matrix = (
        -stiffness * spring_stretch(span, rest_length),
        root @ noise,
        stiffness * (root @ root),
    )
    push(objects, forces, first, force, noise, matrix)
    if second.member >= 0:
        push(objects, forces, second, -force, -noise, matrix)
        couple(objects, forces, first, second, -matrix)


@kernel(writes=1)
def add_links(objects: Objects, conditions: Conditions, links: Links, forces: Forces) -> None:
    present = 0
    for row in range(rows_in(links.stiffness)):
        if links.first.exists[row] and links.second.exists[row]:
            first, second, stiffness = (
                site_in(objects, links.first, row),
                site_in(objects, links.second, row),
                links.stiffness[row],
            )
            span, present = (
                wrap(objects, position_of(objects, first) - position_of(objects, second)),
                present + 1,
            )
            noise = balanced_noise(conditions, conditions.stream, present * DIM, stiffness)
            add_link(objects, forces, first, second, span, stiffness, links.rest_length[row], noise)


@compiled
def _confine(
    objects: Objects,
    conditions: Conditions,
    wall: Wall,
    forces: Forces,
    site: Site,
    radius: float,
    present: int,
) -> None:
    offset = offset_from(wall.shape, position_of(objects, site), radius if wall.side == Side.INSIDE else 0.0)
    distance = offset.distance - radius if wall.side == Side.OUTSIDE else offset.distance
    if (distance <= 0.0 and wall.side == Side.INSIDE) or (distance >= 0.0 and wall.side == Side.OUTSIDE):
        return
    root, sideways = outer(offset.normal, offset.normal), distance * offset.turning
    if total(diagonal_of(sideways)) > FLAT:
        root += math.sqrt(total(diagonal_of(sideways)) / dot(sideways, sideways)) * sideways
    noise = root @ balanced_noise(conditions, conditions.stream, present * DIM, wall.stiffness)
    push(
        objects,
        forces,
        site,
        -wall.stiffness * distance * offset.normal,
        noise,
        wall.stiffness * (root @ transpose(root)),
    )


@kernel(writes=1)
def add_wall(objects: Objects, conditions: Conditions, wall: Wall, forces: Forces) -> None:
    present, keeps_in = 0, wall.side == Side.INSIDE
    if wall.group < 0:
        for row in range(rows_in(wall.radius)):
            if wall.sites.exists[row]:
                site, radius, present = site_in(objects, wall.sites, row), wall.radius[row], present + 1
                if not (keeps_in and surely_inside(wall.shape, position_of(objects, site), radius)):
                    _confine(objects, conditions, wall, forces, site, radius, present)
        return
    for fiber in range(objects.first_fiber[wall.group], objects.first_fiber[wall.group + 1]):
        first = objects.first_point[fiber]
        for point in range(first, first + objects.alive[fiber] * (objects.segments[fiber] + 1)):
            present += 1
            if not (keeps_in and surely_inside(wall.shape, objects.points[point], 0.0)):
                _confine(objects, conditions, wall, forces, Site(fiber, point, 1.0, 0.0), 0.0, present)


@kernel(writes=1)
def add_springs(objects: Objects, springs: Springs, forces: Forces) -> None:
    ends = springs.ends
    count = rows_in(springs.force) // ends
    for row in range(count):
        for end in range(ends):
            at = end * count + row
            if springs.sites.exists[at]:
                site = site_in(objects, springs.sites, at)
                own = springs.blocks[(end * ends + end) * count + row] if springs.stiff else NULL
                push(objects, forces, site, springs.force[at], springs.noise[at], own)
                for other in range(end if springs.stiff else 0):
                    block = springs.blocks[(end * ends + other) * count + row]
                    couple(objects, forces, site, site_in(objects, springs.sites, other * count + row), block)
