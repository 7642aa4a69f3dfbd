"""From the classes of hands and fibers to the parts that say how they bind, move and grow."""

import functools
from math import inf
from typing import Any

from cytojax.kinetics.capped_growth import CappedGrowth
from cytojax.kinetics.growth import DynamicInstability, Growth
from cytojax.kinetics.hands import EndTracker, Hand, Motor
from cytojax.kinetics.more_hands import GrowingEndBinder, Slider, TrackingNucleator
from cytojax.kinetics.nucleation import Direction, Nucleator
from cytojax.objects.places import minus_end, plus_end
from cytojax.scenes import values as v
from cytojax.scenes.classes import Class
from cytojax.scenes.new_fibers import end_states
from cytojax.scenes.phrases import vector
from cytojax.scenes.plans import Plan, joined
from cytojax.scenes.problems import unsupported
from cytojax.scenes.scope import Scope

_INSTANT = 1e30  # 1/s
_SHORTEST_FIBER = 1e-4  # µm


def hands_of(molecules: Class, scope: Scope) -> list[Class]:
    return [
        scope.find(molecules[key], "hand")
        for key in (["hand"] if molecules.kind == "single" else ["hand1", "hand2"])
    ]


def nucleated_by(hand: Class, scope: Scope) -> Class | None:
    return scope.find(hand["fibers"], "fiber") if hand["activity"] == "nucleate" else None


def _nucleation(
    hand: Class, fibers: Class, direction: Direction, scope: Scope
) -> tuple[dict[str, Any], dict[str, Any]]:
    options = scope.options(hand["fiber_spec"], hand.where)
    key = "fiber_length" if "fiber_length" in options else "length"
    numbers = {"nucleation_rate": hand["nucleation_rate"], "length": options.get(key, v.positive, 1.0)}
    for spelling, feature in (
        (f"{key}[1]", "A spread of lengths"),
        ("attach attach1", "`attach`"),
        ("shape points", "A shape"),
    ):
        if found := options.find(spellings=spelling):
            raise unsupported(found.where, f"{feature} for nucleated fibers")
    if found := options.find("direction"):
        if not all(map(v.is_number, found.text.split())):
            raise unsupported(found.where, "A nucleator's `direction` other than a vector")
        direction = tuple(vector(found, scope).tolist())
    for key in ("reference", "mark"):
        options.find(key)
    minus, plus = end_states(fibers, options)
    options.finish(f"the fibers that `{hand.name}` nucleates")
    states = {"minus_state": minus, "plus_state": plus}
    return numbers, {"nucleates": fibers.name, "direction": direction, "end": hand["hold_end"], **states}


def _holding(hand: Class, scope: Scope) -> dict[str, float]:
    keys = ("hold_growing_end", "hold_shrinking_end")
    numbers = {key: hand[key] for key in keys}
    # In old scenes one value serves both ends.
    return (
        numbers
        if scope.old
        else numbers | {key.replace("end", "minus_end"): hand[f"minus_{key}"] for key in keys}
    )


def hand_plan(hand: Class, fibers: list[Class], direction: Direction, scope: Scope) -> Plan:
    """`direction` is the way that its molecules point the fibers that it nucleates."""
    numbers = {key: hand[key] for key in ("binding_range", "unbinding_rate")} | _holding(hand, scope)
    numbers |= {
        "binding_rate": min(hand["binding_rate"], _INSTANT),
        "unbinding_force": hand["unbinding_force"] or inf,
    }
    numbers["bind_end_range"] = hand["bind_end_range"] if hand["bind_only_end"] else inf
    targets = tuple(kind.name for kind in fibers if kind["binding_key"] & hand["binding_key"])
    settings = {
        "fibers": None if len(targets) == len(fibers) else targets,
        "bind_only_end": (hand["bind_only_end"] or "both").replace("both_ends", "both"),
        "bind_also_end": hand["bind_also_end"] and hand["bind_also_end"].replace("both_ends", "both"),
    }
    activity, tracks = hand["activity"], hand.values.get("track_end")
    plan = functools.partial(Plan, hand)
    if activity == "move":
        return plan(Motor, numbers | {key: hand[key] for key in ("unloaded_speed", "stall_force")}, settings)
    if activity == "slide":
        assert scope.simul
        diffusion = scope.simul["kT"] * hand["mobility"] if hand["diffusion"] is None else hand["diffusion"]
        return plan(Slider, numbers | {"mobility": hand["mobility"], "diffusion": diffusion}, settings)
    if nucleated := nucleated_by(hand, scope):
        more_numbers, more = _nucleation(hand, nucleated, direction, scope)
        make, tracking = (TrackingNucleator, {"tracks": tracks}) if tracks else (Nucleator, {})
        return plan(make, numbers | more_numbers, settings | more | tracking)
    if hand.values.get("bind_only_growing_end"):
        return plan(GrowingEndBinder, numbers, settings | {"tracks": tracks})
    return plan(EndTracker, numbers, settings | {"end": tracks}) if tracks else plan(Hand, numbers, settings)


def _growth_plan(fibers: Class, end: str, scope: Scope) -> Plan:
    activity, prefix = fibers["activity"], "minus_" * (end == "minus_end")
    keys = ["growing_speed", "growing_force", "growing_off_speed", "shrinking_speed"]
    keys += {"classic": ["catastrophe_rate", "rescue_rate"], "dynamic": ["hydrolysis_rate"]}.get(activity, [])
    numbers, addresses = {key: fibers[prefix + key] for key in keys}, {key: prefix + key for key in keys}
    shared = {
        "min_length": max(fibers["min_length"], _SHORTEST_FIBER),
        "max_length": fibers["max_length"],
        "total_polymer": fibers["total_polymer"] or inf,
    }
    persistent = fibers["persistent"] or fibers["fate"] in ("stay", "rescue")
    if activity in ("classic", "dynamic") and persistent:
        numbers["rebirth_rate"] = inf if fibers["fate"] == "rescue" else fibers[f"{prefix}rebirth_rate"]
        addresses["rebirth_rate"] = f"{prefix}rebirth_rate"
    if activity == "dynamic":
        shared["unit_length"] = fibers["unit_length"]
    if activity == "classic":
        # In old scenes the second value is for a stalled end. Today it is for the minus end.
        stalled = fibers[f"{prefix}catastrophe_rate_stalled"] or (
            scope.old and not prefix and fibers["minus_catastrophe_rate"]
        )
        if stalled:
            numbers["stalled_catastrophe_rate"] = stalled
            addresses["stalled_catastrophe_rate"] = f"{prefix}catastrophe_rate_stalled"
    model = {"classic": DynamicInstability, "dynamic": CappedGrowth}.get(activity, Growth)

    def make(**arguments: Any) -> Any:
        return model((minus_end if prefix else plus_end)(fibers.name), **arguments)

    return Plan(
        fibers, make, numbers | shared, {"persistent": persistent}, addresses | {key: key for key in shared}
    )


def growth_plans(fibers: Class, scope: Scope) -> dict[str, Plan]:
    if fibers["activity"] == "none":
        return {}
    moves = any(fibers[f"minus_{key}_speed"] for key in ("growing", "growing_off", "shrinking"))
    return {
        joined(fibers.name, end): _growth_plan(fibers, end, scope)
        for end in ("plus_end", "minus_end")[: 1 + moves]
    }
