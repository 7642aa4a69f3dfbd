"""A system's parts, as kernels read them."""

import enum
from typing import NamedTuple

from jaxtyping import Bool, Float64, Int32, Int64, UInt64

from cytojax.kernels.bridge.layout import Column


class Objects(NamedTuple):
    """The members of all objects in one list: the fibers, group by group, and then the bodies."""

    points: Float64[Column, "points dim"]
    first_point: Int32[Column, "members+1"]
    groups: Int64[Column, ""]  # of fibers
    first_fiber: Int32[Column, "groups+1"]
    segments: Int64[Column, " fibers"]
    alive: Bool[Column, " fibers"]
    length: Float64[Column, " fibers"]
    origin: Float64[Column, " fibers"]
    end_state: Int64[Column, "fibers 2"]
    periodic: Bool[Column, ""]
    period: Float64[Column, "1 dim"]


class Conditions(NamedTuple):
    time_step: Float64[Column, ""]
    kT: Float64[Column, ""]
    balanced: Bool[Column, ""]
    stream: UInt64[Column, ""]


class Places(NamedTuple):
    """`Sites`, with members counted from `first_member` of `Objects`."""

    first_member: Int64[Column, ""]
    member: Int64[Column, " n"]
    index: Int64[Column, " n"]  # type: ignore[assignment]
    weights: Float64[Column, "2*n"]
    exists: Bool[Column, " n"]


class ShapeKind(enum.IntEnum):
    NONE = 0
    PERIODIC = 1
    SPHERE = 2
    CAPSULE = 3
    CYLINDER = 4
    ELLIPSOID = 5
    BOX = 6
    STRIP = 7
    TUBE = 8
    UPRIGHT_CYLINDER = 9
    TORUS = 10
    POLYGON = 11


class Shape(NamedTuple):
    kind: Int64[Column, ""] = ShapeKind.NONE
    size: Float64[Column, "1 dim"] = ()
    radius: Float64[Column, ""] = 0.0
    length: Float64[Column, ""] = 0.0
    middle: Float64[Column, ""] = 0.0  # along the last axis
    corners: Float64[Column, "n dim"] = ()


class Side(enum.IntEnum):
    INSIDE = 0
    OUTSIDE = 1
    SURFACE = 2


class Tether(enum.IntEnum):
    """A molecule's spring: each is one kind of `spring` of singles and couples, or a fork's."""

    NONE = 0
    PLAIN = 1
    SIDE = 2
    CROSSLINK = 3
    SLIDING = 4
    FORK = 5


class Molecules(NamedTuple):
    hands: Int64[Column, ""]
    number: Int64[Column, ""]
    fiber: Int32[Column, "hands*number"]
    abscissa: Float64[Column, "hands*number"]
    active: Int32[Column, " capacity"]
    position: Float64[Column, "number dim"]
    copies: Int64[Column, ""]  # on each carrier, or 0 if they are not carried
    carriers: Places
    tether: Int64[Column, ""]
    stiffness: Float64[Column, ""]
    rest_length: Float64[Column, ""]
    angle: Float64[Column, ""]
    angular_stiffness: Float64[Column, ""]
    flip: Bool[Column, ""]
    torque_stream: UInt64[Column, ""]  # of a fork's second spring


class Echo(NamedTuple):
    """For the self-test."""

    number: Int64[Column, "1"]
    vectors: Float64[Column, "n dim"]
