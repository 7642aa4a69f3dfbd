"""From a world's singles and couples to parts, with the models of their hands and of the fibers' growth."""

import functools
from collections.abc import Callable
from math import inf
from typing import Any

import jax.numpy as jnp
import numpy as np

from cytojax.kinetics.couples import Couples
from cytojax.kinetics.growth import CappedGrowth, DynamicInstability, Growth
from cytojax.kinetics.hands import EndTracker, GrowingEndBinder, Hand, Motor, Slider
from cytojax.kinetics.molecules import AbstractMolecules
from cytojax.kinetics.nucleation import Direction, Nucleator, TrackingNucleator
from cytojax.kinetics.side_links import Crosslinks, Forks, SideCouples, SideSingles, SlidingCouples
from cytojax.kinetics.singles import Singles
from cytojax.kinetics.tracks import FREE
from cytojax.objects.places import Place, minus_end, plus_end
from cytojax.scenes.build.objects import Roster
from cytojax.scenes.build.plans import Plan, joined
from cytojax.scenes.build.world import Molecules
from cytojax.scenes.classes.classes import Class
from cytojax.scenes.classes.scope import Scope
from cytojax.scenes.commands.new_fibers import end_states
from cytojax.scenes.language import values as v
from cytojax.scenes.language.problems import SceneError, unsupported
from cytojax.scenes.placement.phrases import vector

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


_LENGTH = {"rest_length": "length"}


def _bound(
    part: AbstractMolecules, molecules: Molecules, roster: Roster, groups: list[str]
) -> AbstractMolecules:
    """With the hands where the world has them. The engine names a fiber by member × groups + group."""
    codes = np.full(len(roster.fiber_member), FREE, np.int32)
    for number, name in enumerate(sorted(groups)):
        identities = roster.identities[name]
        codes[identities] = np.arange(len(identities)) * len(groups) + number
    return part.with_fields(
        fiber=jnp.asarray(codes[molecules.fiber.T]),
        abscissa=jnp.asarray(molecules.abscissa.T),
        active=jnp.asarray(np.full(1, len(molecules), np.int32)),
    )


def diffusion_of(kind: Class, scope: Scope) -> tuple[dict[str, Any], dict[str, Any]]:
    """The numbers and the settings of how the free ones move."""
    space = None if kind["confine"] == "off" else scope.space(kind["confine_space"])
    side = "surface" if kind["confine"] == "surface" else "inside"
    if side == "surface" and not (space and space.has_walls):
        raise SceneError(
            kind.where, f"`{kind.name}` is confined to a surface, so it needs a space with walls."
        )
    if not kind["fast_diffusion"] and kind["diffusion"] < inf:
        return {"diffusion": kind["diffusion"]}, {"shape": space and space.name, "side": side}
    if side == "surface":
        raise unsupported(
            kind.where, f"`fast_diffusion` of `{kind.name}` on a surface", "Give it a finite `diffusion`."
        )
    if (space := space or scope.space(None)) is None:
        raise SceneError(
            kind.where, f"`fast_diffusion` spreads `{kind.name}` over a space. Make one with `new`."
        )
    return {}, {"shape": space.name, "side": side, "diffusion": inf}


def couple_model(kind: Class) -> type[Couples]:
    """Only a `bridge` is a plain spring with a rest length. At a length of zero the others are that too."""
    if kind["activity"] in ("slide", "fork"):
        if kind["length"]:
            raise unsupported(kind.where, f"A `length` for the {kind['activity']} `{kind.name}`")
        return SlidingCouples if kind["activity"] == "slide" else Forks
    return (
        {"diffuse": SideCouples, "crosslink": Crosslinks}.get(kind["activity"], Couples)
        if kind["length"]
        else Couples
    )


def _couple_plan(kind: Class, molecules: Molecules, bind: Any, scope: Scope) -> Plan:
    numbers, settings = diffusion_of(kind, scope)
    first, second = (hand.name for hand in hands_of(kind, scope))
    numbers |= {"stiffness": kind["stiffness"], "rest_length": kind["length"], "min_loop": kind["min_loop"]}
    settings |= {"first": first, "second": second} | {
        key: kind[key] for key in ("specificity", "trans_activated")
    }
    if kind["activity"] == "fork":
        numbers |= {key: kind[key] for key in ("angle", "angular_stiffness")}
        settings["flip"] = kind["flip"]

    def make(model: type[Couples], **arguments: Any) -> AbstractMolecules:
        return bind(model(position=molecules.position, **arguments), molecules)

    return Plan(kind, make, numbers, settings | {"model": couple_model(kind)}, _LENGTH)


def _single_plan(kind: Class, molecules: Molecules, carrier: Place | None, bind: Any, scope: Scope) -> Plan:
    numbers = {"stiffness": kind["stiffness"], "rest_length": kind["length"]}
    settings: dict[str, Any] = {"model": SideSingles.grafted if kind["length"] else Singles.grafted}
    if carrier is not None:
        settings["model"] = Singles.carried
    elif kind["activity"] != "fixed":
        numbers, settings = diffusion_of(kind, scope)
        settings["model"] = Singles.diffusing

    def make(model: Callable[..., Singles], hand: str, **arguments: Any) -> AbstractMolecules:
        return bind(model(hand, molecules.position if carrier is None else carrier, **arguments), molecules)

    return Plan(kind, make, numbers, settings | {"hand": hands_of(kind, scope)[0].name}, _LENGTH)


def molecule_plans(
    kind: Class, roster: Roster, groups: list[str], scope: Scope
) -> tuple[dict[str, Plan], set[Direction]]:
    """The class's parts, and the ways in which they point the fibers that they nucleate."""
    world, bind = roster.world, functools.partial(_bound, roster=roster, groups=groups)
    molecules = world.molecules(kind.name, 1 + (kind.kind == "couple"))
    if not len(molecules):
        return {}, set()
    if kind.kind == "couple":
        return {kind.name: _couple_plan(kind, molecules, bind, scope)}, {"parallel"}
    plans, names = (
        {},
        np.array(
            ["", *(world.bodies[i].name if i in world.bodies else "" for i in range(1, world.last_body + 1))]
        ),
    )
    for name in (carriers := np.unique(names[molecules.body]).tolist()):
        some = molecules[names[molecules.body] == name]
        carrier = roster.on_bodies(scope.classes[name], some.body, some.point) if name else None
        plans[joined(kind.name, "on", name) if name and len(carriers) > 1 else kind.name] = _single_plan(
            kind, some, carrier, bind, scope
        )
    return plans, {"outward" if name else "random" for name in carriers}
