"""What the kernels of the mechanics read, work in and give back."""

import enum
from typing import NamedTuple

from jaxtyping import Bool, Float64, Int32, Int64

from cytojax.kernels.bridge.layout import Column
from cytojax.kernels.tables.parts import Conditions, Objects, Places, Shape

SPARE_ROWS = 2
"""The empty rows after a tile's last point, which spare its loops a special case at the tip."""


class Involvement(enum.IntEnum):
    FREE = 0  # No force acts on the member, and its rows of `Forces` are not even cleared.
    LOADED = 1
    COUPLED = 2


class Pairs(NamedTuple):
    """Two sites on different segments: moving the second by δ pushes the first with −stiffness δ."""

    number: Int64[Column, "1"]
    first: Int32[Column, " pairs"]  # a point
    second: Int32[Column, " pairs"]
    weights: Float64[Column, "pairs 4"]
    stiffness: Float64[Column, "pairs dim dim"]


class Forces(NamedTuple):
    """All springs, summed: on each point, within each segment, and between segments."""

    involvement: Int32[Column, " members"]
    force: Float64[Column, "loaded_points dim"]
    noise: Float64[Column, "loaded_points dim"]
    diagonal: Float64[Column, "loaded_points dim dim"]
    to_next: Float64[Column, "loaded_points dim dim"]
    slot: Int32[Column, " loaded_points"]  # negative unless a pair acts on the point
    pairs: Pairs


class Springs(NamedTuple):
    """Any force, linearised by JAX. Rows go by end, or by two ends, and then by spring."""

    ends: Int64[Column, ""]
    sites: Places
    force: Float64[Column, "rows dim"]
    noise: Float64[Column, "rows dim"]
    stiff: Bool[Column, ""]
    blocks: Float64[Column, "blocks dim dim"]


class Links(NamedTuple):
    first: Places
    second: Places
    stiffness: Float64[Column, " n"]
    rest_length: Float64[Column, " n"]


class Wall(NamedTuple):
    shape: Shape
    side: Int64[Column, ""]
    stiffness: Float64[Column, ""]
    group: Int64[Column, ""]  # of fibers, all of whose points it confines. If negative, it confines `sites`.
    sites: Places
    radius: Float64[Column, " n"]


class FiberProperties(NamedTuple):
    mobility: Float64[Column, " fibers"]
    rigidity: Float64[Column, " fibers"]
    stream_label: Int64[Column, " groups"]


class BodyProperties(NamedTuple):
    stream_label: Int64[Column, " bodies"]
    member: Int64[Column, " bodies"]  # within its group
    is_sphere: Bool[Column, " bodies"]
    size: Float64[Column, " bodies"]
    turning_drag: Float64[Column, " bodies"]  # of its beads about their own centres
    surface_mobility: Float64[Column, " bodies"]
    orientation: Float64[Column, "bodies dim dim"]
    drag: Float64[Column, " body_points"]
    shape: Float64[Column, "body_points dim"]  # about its mean


class Step(NamedTuple):
    objects: Objects
    conditions: Conditions
    fibers: FiberProperties
    bodies: BodyProperties
    tolerance: Float64[Column, ""]
    max_iterations: Int64[Column, ""]
    gives_loads: Bool[Column, ""]
    gives_unknowns: Bool[Column, ""]


class Tiles(NamedTuple):
    """A tile is a few fibers of like size, one in each lane. Tile 0 serves all uncoupled fibers in turn."""

    fiber: Int32[Column, "tiles lanes"]  # negative in an empty lane
    first_row: Int32[Column, " tiles"]
    last_point: Int32[Column, " tiles"]
    first_slot: Int32[Column, " tiles"]
    end_slot: Int32[Column, " tiles"]
    loaded: Bool[Column, " tiles"]
    minus_end: Float64[Column, "tiles dim lanes"]
    segments: Float64[Column, "tiles lanes"]
    spacing: Float64[Column, "tiles lanes"]
    compliance: Float64[Column, "tiles lanes"]
    bending: Float64[Column, "tiles lanes"]
    buckling: Float64[Column, "tiles lanes"]
    stub_friction: Float64[Column, "tiles lanes"]


class Rows(NamedTuple):
    """`FiberMotion`, for the tiles. Row i is about point i, and the segment before it."""

    used: Float64[Column, "rows lanes"]
    segment: Float64[Column, "rows dim lanes"]
    drive: Float64[Column, "rows dim lanes"]  # the free step, and τμ times the force
    tension_noise: Float64[Column, "rows dim lanes"]
    diagonal: Float64[Column, "rows dim dim lanes"]  # τμ times those of `Forces`
    to_next: Float64[Column, "rows dim dim lanes"]
    unknown: Float64[Column, "rows dim+1 lanes"]
    previous: Float64[Column, "rows dim+1 lanes"]
    residual: Float64[Column, "rows dim+1 lanes"]


class Factors(NamedTuple):
    """Of the tiles' banded blocks."""

    inverse_pivot: Float64[Column, "rows dim+1 dim+1 lanes"]
    lower: Float64[Column, "rows dim+1 dim+1 lanes"]  # block (i, i − 1), times the inverse pivot on its right
    upper: Float64[Column, "rows dim+1 dim+1 lanes"]  # block (i, i + 1), times the inverse pivot on its left
    outer: Float64[Column, "rows lanes"]


class BodyTiles(NamedTuple):
    """`RigidMotion`, for a few bodies of one group. Tile 0 serves all uncoupled bodies in turn."""

    body: Int32[Column, "body_tiles lanes"]  # negative in an empty lane
    first_row: Int32[Column, " body_tiles"]
    points: Int32[Column, " body_tiles"]
    first_slider: Int32[Column, " body_tiles"]
    first_slot: Int32[Column, " body_tiles"]
    end_slot: Int32[Column, " body_tiles"]
    size: Float64[Column, "body_tiles lanes"]
    shifting: Float64[Column, "body_tiles lanes"]
    sliding: Float64[Column, "body_tiles lanes"]
    spinning: Float64[Column, "body_tiles spins spins lanes"]
    torque: Float64[Column, "body_tiles spins lanes"]  # as of the last residual
    load: Float64[Column, "body_tiles lanes"]  # of the forces on the spin


class BodyRows(NamedTuple):
    """One for each point, whose unknowns are τμ times the force on it, and its own spin if it slides.

    Then one for the body, whose unknowns are its shift and its spin.
    """

    arm: Float64[Column, "body_rows dim lanes"]
    move: Float64[Column, "body_rows dim lanes"]  # as of the last residual
    drive: Float64[Column, "body_rows modes lanes"]  # the noise, and τμ times the force
    stiffness: Float64[Column, "body_rows dim dim lanes"]  # times τμ
    unknown: Float64[Column, "body_rows modes lanes"]
    previous: Float64[Column, "body_rows modes lanes"]
    residual: Float64[Column, "body_rows modes lanes"]
    turning: Float64[Column, "body_rows dim spins lanes"]  # the derivative of the move in the spin
    inverse_pivot: Float64[Column, "body_rows modes modes lanes"]
    on_body: Float64[Column, "body_rows modes modes lanes"]
    from_body: Float64[Column, "body_rows modes modes lanes"]


class Slots(NamedTuple):
    """The points that pairs act on, which are all that the Krylov solve sees."""

    number: Int64[Column, "1"]
    row: Int32[Column, " slots"]  # within its tile
    lane: Int32[Column, " slots"]
    turn: Int32[Column, " slots"]  # of its tile, in a sweep
    compliance: Float64[Column, " slots"]


class SortedPairs(NamedTuple):
    """`Pairs` of slots, by the turn of the first, which is the earlier. Those within one turn come last."""

    starts: Int32[Column, " turns"]
    first: Int32[Column, " pairs"]
    second: Int32[Column, " pairs"]
    weights: Float64[Column, "pairs 6"]  # and then the τμ that scales the pull on each site
    stiffness: Float64[Column, "pairs dim dim"]


class Plan(NamedTuple):
    fibers: Int32[Column, " fibers"]  # those alive: the coupled ones, then the others, each longest first
    bodies: Int32[Column, " bodies"]  # the coupled ones first
    coupled_tiles: Int64[Column, "1"]
    coupled_body_tiles: Int64[Column, "1"]
    transposed: Bool[Column, "1"]


class Scratch(NamedTuple):
    """What no kernel leaves for the next."""

    change: Float64[Column, "tile_rows dim+1 lanes"]
    body_change: Float64[Column, "body_tile_rows modes lanes"]
    move: Float64[Column, "slots dim"]
    pull: Float64[Column, "slots dim"]
    left: Float64[Column, "slots dim"]


class Preparation(NamedTuple):
    draws: Float64[Column, "draws dim lanes"]
    numbers: Float64[Column, "numbers lanes"]
    tally: Int32[Column, " tally"]


class Work(NamedTuple):
    forces: Forces
    plan: Plan
    tiles: Tiles
    rows: Rows
    factors: Factors
    bodies: BodyTiles
    body_rows: BodyRows
    slots: Slots
    pairs: SortedPairs


class OnSlots(NamedTuple):
    values: Float64[Column, "slots dim"]


class Product(NamedTuple):
    value: Float64[Column, "1"]


class Krylov(NamedTuple):
    """What the kernels ask of BiCGStab."""

    wanted: Bool[Column, "1"]
    threshold: Float64[Column, "1"]
    rhs: OnSlots


class Progress(NamedTuple):
    """Of Newton's method, on the members that are being solved."""

    error: Float64[Column, "1"]
    iterations: Int64[Column, "1"]
    brownian: Float64[Column, "1"]
    data_size: Float64[Column, "1"]
    amplification: Float64[Column, "1"]
    rough: Bool[Column, "1"]  # whether the last Krylov solve was too loose to end on


class Unknowns(NamedTuple):
    fiber_points: Float64[Column, "kept_fiber_points dim+1"]
    bodies: Float64[Column, "kept_bodies modes"]
    body_points: Float64[Column, "kept_body_points modes"]


class Outcome(NamedTuple):
    error: Float64[Column, "1"]  # the worst of any member's, as `AbstractMotion.error` gives it
    iterations: Int64[Column, "1"]
    points: Float64[Column, "points dim"]
    tensions: Float64[Column, " segments"]
    orientation: Float64[Column, "bodies dim dim"]
    loads: Float64[Column, "given_loads dim"]
    unknowns: Unknowns


class Derivative(NamedTuple):
    """A linear solve with the Jacobian at the step's solution."""

    solution: Unknowns
    rhs: Unknowns
    transposed: Bool[Column, ""]
