"""From a world's singles and couples to parts."""

import functools
from collections.abc import Callable
from math import inf
from typing import Any

import jax.numpy as jnp
import numpy as np

from cytojax.kinetics.couples import Couples
from cytojax.kinetics.nucleation import Direction
from cytojax.kinetics.protocol import AbstractMolecules
from cytojax.kinetics.side_links import Crosslinks, Forks, SideCouples, SideSingles, SlidingCouples
from cytojax.kinetics.singles import Singles
from cytojax.kinetics.tracks import FREE
from cytojax.objects.places import Place
from cytojax.scenes.classes import Class
from cytojax.scenes.plan_objects import Roster
from cytojax.scenes.plan_rules import hands_of
from cytojax.scenes.plans import Plan, joined
from cytojax.scenes.problems import SceneError, unsupported
from cytojax.scenes.scope import Scope
from cytojax.scenes.world import Molecules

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
