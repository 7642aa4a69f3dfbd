"""The built-in shapes: the twins of `offset_to_surface`, with the normal's derivative in closed form."""

import math
from typing import NamedTuple

from cytojax.kernels.bridge.columns import rows_in
from cytojax.kernels.bridge.compiler import compiled, inlined
from cytojax.kernels.native.algebra import (
    DIM,
    IDENTITY,
    LAST_AXIS,
    NULL,
    X_AXIS,
    Y_AXIS,
    Matrix,
    Vector,
    axis_vector,
    dot,
    entry,
    inverse,
    maximum,
    minimum,
    norm_and_unit,
    outer,
    peak,
    total,
    where,
)
from cytojax.kernels.tables.parts import Shape, ShapeKind


class Offset(NamedTuple):
    distance: float  # outside the surface
    normal: Vector
    turning: Matrix


@inlined
def _plane() -> Matrix:
    """Projects on x and y."""
    return outer(X_AXIS, X_AXIS) + outer(Y_AXIS, Y_AXIS)


@inlined
def _round(vector: Vector, radius: float, across: Matrix, null: Vector) -> Offset:
    """From a point or an axis. `across` is the derivative of `vector`."""
    norm, unit = norm_and_unit(vector, null)
    return Offset(norm - radius, unit, (across - outer(unit, unit @ across)) / norm if norm > 0.0 else NULL)


@compiled
def _from_axis(point: Vector, radius: float) -> Offset:
    return _round(point - dot(point, X_AXIS) * X_AXIS, radius, IDENTITY - outer(X_AXIS, X_AXIS), Y_AXIS)


@inlined
def _slab(point: Vector, axis: Vector, middle: float, half: float) -> Offset:
    height = dot(point, axis) - middle
    return Offset(abs(height) - half, -axis if height < 0.0 else axis, NULL)


@compiled
def _corner(first: Offset, second: Offset) -> Offset:
    """Of two faces that meet at a right angle."""
    if not (first.distance > 0.0 and second.distance > 0.0):
        return first if first.distance >= second.distance else second
    slope = outer(first.normal, first.normal) + first.distance * first.turning
    slope += outer(second.normal, second.normal) + second.distance * second.turning
    return _round(first.distance * first.normal + second.distance * second.normal, 0.0, slope, X_AXIS)


@inlined
def _moved(offset: Offset, inset: float) -> Offset:
    return Offset(offset.distance + inset, offset.normal, offset.turning)


@compiled
def _box(shape: Shape, point: Vector, inset: float) -> Offset:
    rounding = max(shape.radius, inset)
    half = 0.5 * shape.size[0] - rounding
    offset = _slab(point, X_AXIS, 0.0, entry(half, 0))
    for axis in range(1, DIM):
        offset = _corner(offset, _slab(point, axis_vector(axis), 0.0, entry(half, axis)))
    return _moved(offset, inset - rounding)


@compiled
def _ellipsoid(radii: Vector, point: Vector) -> Offset:
    """The closest point is radii² · point / (s + surplus), for the one s > 0 that puts it on the surface."""
    squares = radii * radii
    surplus = squares - 1.0 / peak(1.0 / squares)
    surplus, nudged = maximum(surplus, 0.0), where(abs(point) < 1e-12 * radii, 1e-12 * radii, point)
    scaled = radii * nudged
    low, high = peak(maximum(abs(scaled) - surplus, 0.0)), total(abs(scaled))
    for _ in range(16):
        s = math.sqrt(low * high)
        low, high = (s, high) if dot(scaled / (s + surplus), scaled / (s + surplus)) > 1.0 else (low, s)
    s = low
    for _ in range(4):
        shares = scaled * scaled / ((s + surplus) * (s + surplus))
        s += (total(shares) - 1.0) / total(2.0 * shares / (s + surplus))
    gradient = nudged / (s + surplus)
    slope, normal = norm_and_unit(gradient, X_AXIS)
    distance, along = dot(point - squares * gradient, normal), IDENTITY - outer(normal, normal)
    curvature = along @ (IDENTITY / squares) @ along / slope
    return Offset(distance, normal, curvature @ inverse(IDENTITY + distance * curvature))


@compiled
def _torus(shape: Shape, point: Vector) -> Offset:
    spine = _round(_plane() @ point, 0.0, _plane(), X_AXIS)
    return _round(
        point - shape.length * spine.normal, shape.radius, IDENTITY - shape.length * spine.turning, X_AXIS
    )


@compiled
def _polygon(shape: Shape, point: Vector) -> Offset:
    flat, count, least, inside = _plane() @ point, rows_in(shape.corners), math.inf, False
    gap, outwards, at_corner = flat, X_AXIS, False
    for number in range(count):
        start, end = shape.corners[number], shape.corners[number + 1 if number + 1 < count else 0]
        side, arm = end - start, flat - start
        reach, right = dot(arm, side) / dot(side, side), entry(side, 1) * X_AXIS - entry(side, 0) * Y_AXIS
        away = arm - minimum(maximum(reach, 0.0), 1.0) * side
        if dot(away, away) < least:
            least, gap, outwards, at_corner = dot(away, away), away, right, abs(reach - 0.5) > 0.5
        if (entry(arm, 1) >= 0.0) != (entry(flat - end, 1) >= 0.0):
            inside ^= (entry(side, 1) > 0.0) == (dot(right, arm) < 0.0)
    if at_corner and least > 0.0:
        found, sign = _round(gap, 0.0, _plane(), X_AXIS), -1.0 if inside else 1.0
        return Offset(sign * found.distance, sign * found.normal, sign * found.turning)
    normal = norm_and_unit(outwards, X_AXIS)[1]
    return Offset(dot(gap, normal), normal, NULL)


@compiled
def _other_offset(shape: Shape, point: Vector, inset: float) -> Offset:
    kind, radius, half = shape.kind, shape.radius - inset, 0.5 * shape.length - inset
    if kind == ShapeKind.BOX:
        return _box(shape, point, inset)
    if kind == ShapeKind.CAPSULE:
        reach, x = 0.5 * shape.length - shape.radius, dot(point, X_AXIS)
        if abs(x) <= reach:
            return _from_axis(point, radius)
        return _round(point - math.copysign(reach, x) * X_AXIS, radius, IDENTITY, Y_AXIS)
    if kind == ShapeKind.CYLINDER:
        return _corner(_slab(point, X_AXIS, 0.0, half), _from_axis(point, radius))
    if kind == ShapeKind.STRIP:
        return _slab(point, LAST_AXIS, shape.middle, 0.5 * dot(shape.size[0], LAST_AXIS) - inset)
    if kind == ShapeKind.TUBE:
        return _from_axis(point, 0.5 * dot(shape.size[0], Y_AXIS) - inset)
    if kind == ShapeKind.ELLIPSOID:
        return _moved(_ellipsoid(shape.size[0], point), inset)
    if kind == ShapeKind.TORUS:
        return _moved(_torus(shape, point), inset)
    if kind == ShapeKind.POLYGON:
        section = _moved(_polygon(shape, point), inset)
    else:
        section = _round(_plane() @ point, radius, _plane(), X_AXIS)
    return section if DIM == 2 else _corner(section, _slab(point, LAST_AXIS, shape.middle, half))


@compiled
def offset_from(shape: Shape, point: Vector, inset: float) -> Offset:
    """From the surface moved inwards by `inset`."""
    if shape.kind == ShapeKind.SPHERE:
        return _round(point, shape.radius - inset, IDENTITY, X_AXIS)
    return _other_offset(shape, point, inset)


@inlined
def surely_inside(shape: Shape, point: Vector, inset: float) -> bool:
    """A quick test, which spares most points the offset in the commonest shapes."""
    if shape.kind == ShapeKind.SPHERE:
        return shape.radius > inset and dot(point, point) < (shape.radius - inset) ** 2
    if shape.kind == ShapeKind.BOX:
        return peak(maximum(abs(point) + max(shape.radius, inset) - 0.5 * shape.size[0], 0.0)) == 0.0
    return False
