"""What can be known to be wrong with the classes in use, before any object is made."""

import jax

from cytojax.scenes import plan_objects
from cytojax.scenes.build import created, fibers_in_use
from cytojax.scenes.plan_forces import wall_plans
from cytojax.scenes.plan_molecules import couple_model, diffusion_of
from cytojax.scenes.plan_objects import Roster
from cytojax.scenes.plan_rules import growth_plans, hand_plan, hands_of
from cytojax.scenes.problems import SceneError, Where
from cytojax.scenes.scope import Scope
from cytojax.scenes.world import World


def _check_classes(scope: Scope) -> None:
    roster, problems, fibers = Roster(World(scope.dim)), scope.problems, []
    with problems.gathered():
        fibers = [kind for kind in fibers_in_use(scope) if kind.values]
    for kind in fibers:
        with problems.gathered():
            plan_objects.fiber_plan(kind, roster)
            for plan in growth_plans(kind, scope).values():
                plan.part()
    for kind in [*fibers, *created(scope, "bead", "solid", "sphere")]:
        with problems.gathered():
            wall_plans(kind, roster, scope)
            if kind["steric"] and not problems.errors:
                problems.warn(
                    kind.where, f"`steric` of `{kind.name}` does nothing, as it is off in `set simul`."
                )
    for kind in created(scope, "single", "couple"):
        with problems.gathered():
            for hand in hands_of(kind, scope):
                hand_plan(hand, fibers, "random", scope).part()
            if kind.kind == "couple":
                couple_model(kind)
            if kind["activity"] != "fixed":
                diffusion_of(kind, scope)
            elif kind["diffusion"] or kind["fast_diffusion"]:
                problems.warn(
                    kind.where, f"The diffusion of `{kind.name}` does nothing, as its activity is `fixed`."
                )


def check(scope: Scope, where: Where) -> None:
    """At a `run`, a `report` or the scene's end, where a system is built."""
    if scope.simul is None:
        raise SceneError(where, "The scene needs `set simul system { time_step = 0.01 }` before this.")
    if len(periodic := [name for name, space in scope.spaces.items() if space.repeats]) > 1:
        raise SceneError(
            where, f"Only one space can be periodic, but {' and '.join(periodic)} are. Keep one."
        )
    if scope.simul.values and all(scope.classes[name].values for name in scope.created):
        with jax.enable_x64(True):
            _check_classes(scope)
