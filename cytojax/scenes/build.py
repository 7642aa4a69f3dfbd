"""From a scope and a world to a System, and edits of one."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
from numpy.random import Generator

from cytojax.errors import InputError
from cytojax.kinetics.nucleation import Direction
from cytojax.numerics.precision import require_float64
from cytojax.objects.part import real
from cytojax.scenes import plan_objects
from cytojax.scenes.classes import Class, updated
from cytojax.scenes.extract import world_of
from cytojax.scenes.plan_molecules import molecule_plans
from cytojax.scenes.plan_objects import Roster
from cytojax.scenes.plan_rules import growth_plans, hand_plan, hands_of, nucleated_by
from cytojax.scenes.plans import Plan, joined
from cytojax.scenes.problems import SceneError, Where, unsupported
from cytojax.scenes.recipes import Action
from cytojax.scenes.scope import Scope
from cytojax.scenes.syntax import Text
from cytojax.scenes.world import World
from cytojax.simulation.system import System

_SETTINGS = ("time_step", "viscosity", "kT", "tolerance")


def created(scope: Scope, *kinds: str) -> list[Class]:
    return [scope.classes[name] for name in scope.created if scope.classes[name].kind in kinds]


def fibers_in_use(scope: Scope) -> list[Class]:
    hands = [hand for kind in created(scope, "single", "couple") for hand in hands_of(kind, scope)]
    found = [*created(scope, "fiber"), *filter(None, (nucleated_by(hand, scope) for hand in hands))]
    return list({kind.name: kind for kind in found}.values())


def _no_fibers(scope: Scope) -> Class:
    """A system needs an object, and hands need fibers to look for. This group is always empty."""
    where = Where("", 0)
    return updated(
        Class("fiber", joined("no", "fibers"), where),
        scope.options(Text("rigidity = 1", where), where),
        scope.problems,
    )


def _direction(hand: Class, ways: set[Direction]) -> Direction:
    if hand["activity"] != "nucleate":
        return "random"
    if len(ways := {hand["branch_direction"] if way == "parallel" else way for way in ways}) > 1:
        raise unsupported(
            hand.where,
            f"The nucleator `{hand.name}` in molecules of different kinds",
            "Set one hand for each kind.",
        )
    return ways.pop()


def plans_of(scope: Scope, world: World) -> dict[str, Plan]:
    roster, molecules = Roster(world), created(scope, "single", "couple")
    plans = {
        name: Plan(scope.classes[name], space.make_part, space.sizes) for name, space in scope.spaces.items()
    }
    fibers = fibers_in_use(scope) or [_no_fibers(scope)] * (bool(molecules) or not world.bodies)
    for kind in fibers:
        plans |= {kind.name: plan_objects.fiber_plan(kind, roster)} | growth_plans(kind, scope)
        plans |= plan_objects.wall_plans(kind, roster, scope)
    for kind in created(scope, "bead", "solid", "sphere"):
        if roster.identities[kind.name]:
            plans |= {kind.name: plan_objects.body_plan(kind, roster, scope)} | plan_objects.wall_plans(
                kind, roster, scope
            )
    ways: dict[str, set[Direction]] = defaultdict(set)
    for kind in molecules:
        parts, directions = molecule_plans(kind, roster, [group.name for group in fibers], scope)
        plans |= parts
        for hand in hands_of(kind, scope) if parts else ():
            ways[hand.name] |= directions
    for name, directions in ways.items():
        plans[name] = hand_plan(
            scope.classes[name], fibers, _direction(scope.classes[name], directions), scope
        )
    return plans | plan_objects.tie_plans(roster, scope)


def _aliases(plans: dict[str, Plan]) -> dict[str, list[str]]:
    """Cytosim's address for each number that another part holds, or that has another name there."""
    found = defaultdict(list)
    for name, plan in plans.items():
        for key in plan.numbers:
            found[f"{plan.owner.name}:{plan.addresses.get(key, key)}"].append(f"{name}:{key}")
    return {address: targets for address, targets in found.items() if targets != [address]}


def _numbers(scope: Scope, plans: dict[str, Plan]) -> dict[str, float | np.ndarray]:
    assert scope.simul
    own = {key: scope.simul[key] for key in _SETTINGS if scope.simul[key] is not None}
    return own | {
        f"{name}:{key}": value for name, plan in plans.items() for key, value in plan.numbers.items()
    }


def _current(system: System, address: str) -> np.ndarray:
    name, _, key = address.rpartition(":")
    return getattr(system.parts[name] if name else system, key)


def edited(
    before: Scope,
    after: Scope,
    actions: Sequence[Action],
    time: float | None,
    where: Where,
    system: System | None,
    rng: Generator,
) -> System:
    """A value that the scene does not change stays as the system has it, even if it was set from outside."""
    require_float64()
    world = World(after.dim) if system is None else world_of(system, before)
    old_plans = {} if system is None else plans_of(before, world)
    old = {} if system is None else _numbers(before, old_plans)
    for action in actions:
        action(world, rng)
    plans = plans_of(after, world)
    numbers = _numbers(after, plans)
    changes = {
        key: value for key, value in numbers.items() if not np.array_equal(value, old.get(key, np.nan))
    }
    structures = [{name: plan.structure for name, plan in each.items()} for each in (old_plans, plans)]
    try:
        if system is not None and not actions and structures[0] == structures[1]:
            result = system.set(changes) if changes else system
        else:
            values = {
                key: changes[key] if key in changes or system is None else _current(system, key)
                for key in numbers
            }
            parts = {
                name: plan.part({key: values[f"{name}:{key}"] for key in plan.numbers})
                for name, plan in plans.items()
            }
            settings = {key: values[key] for key in _SETTINGS if key in values}
            result = System(parts, noise=after.noise, _aliases=_aliases(plans), **settings)  # type: ignore[arg-type]
            if system is not None:
                result = result._replace(time=system.time, step_count=system.step_count)
    except SceneError:
        raise
    except InputError as error:
        raise SceneError(where, f"The system cannot be built here. {error}") from None
    return result if time is None else result._replace(time=real("time", time))
