"""From a world to the parts that confine its objects and tie them together."""

import functools
from collections import defaultdict
from typing import Any

import numpy as np

from cytojax.forces.bead_confinement import BeadConfinement
from cytojax.forces.confinement import Confinement
from cytojax.forces.links import Link
from cytojax.objects.part import AbstractPart
from cytojax.objects.places import Place, along, centre, minus_end, plus_end, point
from cytojax.scenes.classes import Class
from cytojax.scenes.plan_objects import Roster, wall_space
from cytojax.scenes.plans import Plan, joined
from cytojax.scenes.scope import Scope
from cytojax.scenes.world import Tie

RANKS = ("inner", "outer")


def _wall(kind: Class, roster: Roster, mode: str, end: str, shape: str, stiffness: float) -> AbstractPart:
    name = kind.name
    make: Any = BeadConfinement if kind.kind == "solid" and mode == "all_inside" else Confinement
    confined: str | Place = name
    if end:
        confined = (minus_end if end == "minus" else plus_end)(name)
    elif kind.kind == "solid" and mode.startswith("point"):
        confined = point(name, 0)
    elif kind.kind == "solid":
        beads = [
            (row, member)
            for member, body in enumerate(roster.bodies(name))
            for row in np.flatnonzero(body.radii)
        ]
        confined = point(name, *np.array(beads).T)
    elif kind.kind != "fiber" and mode != "all_inside":
        confined = centre(name)
    side: Any = "inside" if mode.endswith("inside") else "outside" if "out" in mode else "surface"
    return make(confined, shape, stiffness=stiffness, side=side)


def wall_plans(kind: Class, roster: Roster, scope: Scope) -> dict[str, Plan]:
    """Unless it is `all_inside`, Cytosim confines the centres of beads and spheres."""
    mode = kind["confine"]
    if mode == "off" or not (space := wall_space(kind, scope)).has_walls:
        return {}
    ends = (
        ["minus", "plus"]
        if mode == "both_ends"
        else [mode.partition("_")[0] * mode.startswith(("minus", "plus"))]
    )
    return {
        joined(kind.name, f"{end}_wall".lstrip("_")): Plan(
            kind,
            functools.partial(_wall, kind, roster),
            {"stiffness": kind["confine_stiffness"]},
            {"mode": mode, "end": end, "shape": space.name},
            {"stiffness": "confine_stiffness"},
        )
        for end in ends
    }


def _link(ties: list[Tie], first: Class, second: Class, roster: Roster, stiffness: float) -> Link:
    fiber, distance, body, row, partner, reach = (
        np.array([getattr(tie, key) for tie in ties])
        for key in ("fiber", "distance", "body", "point", "partner", "reach")
    )
    other = (
        along(second.name, reach, roster.fiber_member[partner])
        if second.kind == "fiber"
        else roster.on_bodies(second, body, row)
    )
    return Link(along(first.name, distance, roster.fiber_member[fiber]), other, stiffness=stiffness)


def tie_plans(roster: Roster, scope: Scope) -> dict[str, Plan]:
    world, groups = roster.world, defaultdict(list)
    for tie in world.ties:
        other = world.fibers[tie.partner] if tie.partner else world.bodies[tie.body]
        groups[tie.organizer, tie.rank, world.fibers[tie.fiber].name, other.name].append(tie)
    plans = {}
    for (name, rank, first, second), ties in groups.items():
        organizer, key = scope.classes[name], ("stiffness", "outer_stiffness")[rank]
        make = functools.partial(_link, ties, scope.classes[first], scope.classes[second], roster)
        plans[joined(name, RANKS[rank], first, second)] = Plan(
            organizer, make, {"stiffness": organizer[key]}, addresses={"stiffness": key}
        )
    return plans
