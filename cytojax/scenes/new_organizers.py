"""`new` for bundles and nuclei, and what they share with asters: fibers held by their poles."""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator

from cytojax.scenes import limits
from cytojax.scenes import values as v
from cytojax.scenes.classes import Class
from cytojax.scenes.directions import towards
from cytojax.scenes.new_bodies import body_recipe, with_points
from cytojax.scenes.new_fibers import fiber_recipe
from cytojax.scenes.options import Options
from cytojax.scenes.phrases import across, on_sphere
from cytojax.scenes.problems import SceneError, unsupported
from cytojax.scenes.recipes import Recipe, Size
from cytojax.scenes.scope import Scope
from cytojax.scenes.syntax import Text
from cytojax.scenes.world import Tie, World


def named_in_new_or_set(options: Options, kind: Class, key: str) -> Text:
    """A class that today's scenes name in `new`, and old ones in `set`."""
    return options.find(key) or kind[key] or options.get(key, v.verbatim)


def members(
    kind: Class, key: str, options: Options, scope: Scope, read: Callable[[Class, Options, Scope], Recipe]
) -> tuple[int, Recipe | None]:
    """`fibers = count, class, ( settings )`, or the same for bundles. Old scenes use several keys."""
    given, singular = options.all(key), key.removesuffix("s")
    count = options.get(f"nb_{key}", v.whole, kind[f"nb_{key}"] or 0)
    if given and v.is_number(given[0].text):
        count = v.whole(given.pop(0))
    name = given.pop(0) if given else options.find(f"{singular}_type") or kind[key]
    limits.within(2 * count, limits.POINTS_EACH, "points on one body", options.where)
    if not count:
        return 0, None
    if name is None:
        raise SceneError(
            options.where, f"`{key}` needs a count and a class, as in `{key} = 4, name, ( length = 1 )`."
        )
    member = scope.find(name, singular)
    spec = given[0] if given else options.find(f"{singular}_spec") or kind.values.get(f"{singular}_spec")
    if spec is None:
        return count, read(member, options, scope)
    recipe = read(member, own := scope.options(spec, spec.where), scope)
    own.finish(f"the {key} of `{kind.name}`")
    return count, recipe


def check_turnover(kind: Class, recipe: Recipe | None, options: Options, scope: Scope) -> None:
    fibers = scope.classes[recipe.size.classes[0]] if recipe else None
    if fibers and fibers["activity"] != "none" and kind["pole"] == "plus_end":
        raise unsupported(options.where, "Holding fibers that grow by their plus ends", "Use `pole = minus`.")
    if not kind["nucleation_rate"]:
        return
    if fibers is None or (
        fibers["activity"] not in ("none", "grow")
        and not (fibers["persistent"] or fibers["fate"] in ("stay", "rescue"))
    ):
        raise unsupported(
            options.where,
            f"Nucleation by the {kind.kind} `{kind.name}`",
            "Give it its `fibers`, and give those `persistent = 1` and a `rebirth_rate`.",
        )


def plant(
    world: World, kind: Class, recipe: Recipe, start: np.ndarray, outwards: np.ndarray, rng: Generator
) -> int:
    """Add a fiber whose pole is at `start`."""
    cluster, at_minus = recipe.make(rng), kind["pole"] == "minus_end"
    rotation = towards((outwards if at_minus else -outwards)[None], rng)[0]
    world.merge(cluster, rotation, start - rotation @ cluster.fibers[1].points[0 if at_minus else -1])
    return world.last_fiber


def from_minus_end(world: World, kind: Class, fiber: int, from_pole: float, scope: Scope) -> float:
    """A fiber that keeps its length is held no further than its other end."""
    held = world.fibers[fiber]
    distance = min(from_pole, held.length) if scope.classes[held.name]["activity"] == "none" else from_pole
    return distance if kind["pole"] == "minus_end" else held.length - distance


def bundle(kind: Class, options: Options, scope: Scope) -> Recipe:
    """Fibers along x in alternate directions, which overlap at their poles and are tied in a ring."""
    count, recipe = members(kind, "fibers", options, scope, fiber_recipe)
    if recipe is None:
        raise SceneError(options.where, "A bundle needs fibers, as in `fibers = 2, name, ( length = 1 )`.")
    check_turnover(kind, recipe, options, scope)
    overlap, axis = kind["overlap"], np.eye(scope.dim)[0]

    def make(rng: Generator) -> World:
        world = World(scope.dim)
        for number in range(count):
            outwards = axis * (-1) ** (number + (kind["pole"] == "plus_end"))
            plant(world, kind, recipe, -overlap / 2 * outwards, outwards, rng)
        for first in range(1, count + (count > 2)):
            second = first % count + 1
            reaches = (overlap, 0.0) if (first + second) % 2 else (0.0, overlap)
            for pair in zip((0.0, overlap), reaches, strict=True):
                near, far = (
                    from_minus_end(world, kind, *held, scope)
                    for held in zip((first, second), pair, strict=True)
                )
                world.ties.append(Tie(kind.name, first, near, partner=second, reach=far))
        return world

    return Recipe(make, Size((kind.name,), 1) + recipe.size * count)


def nucleus(kind: Class, options: Options, scope: Scope) -> Recipe:
    """A sphere whose surface points hold the poles of fibers, or of the first two fibers of bundles."""
    sphere = body_recipe(scope.find(named_in_new_or_set(options, kind, "sphere"), "sphere"), options, scope)
    fibers, fiber = members(kind, "fibers", options, scope, fiber_recipe)
    check_turnover(kind, fiber, options, scope)
    bundles, bunch = members(kind, "bundles", options, scope, bundle)
    dim = scope.dim

    def make(rng: Generator) -> World:
        world = sphere.make(rng)
        radius = world.bodies[1].radii[0]

        def hold(identity: int, owner: Class) -> None:
            distance = from_minus_end(world, owner, identity, 0.0, scope)
            pole = world.fibers[identity].frame_at(np.array([distance]))[0]
            row = with_points(world, 1, radius * pole / np.linalg.norm(pole))
            world.ties.append(Tie(kind.name, identity, distance, body=1, point=row))

        for normal in on_sphere(rng, fibers, dim):
            assert fiber
            hold(plant(world, kind, fiber, radius * normal, on_sphere(rng, 1, dim)[0], rng), kind)
        for normal in on_sphere(rng, bundles, dim):
            assert bunch
            first, owner = world.last_fiber + 1, scope.classes[bunch.size.classes[0]]
            world.merge(bunch.make(rng), towards(across(normal[None], rng), rng)[0], radius * normal)
            for identity in range(first, min(first + 1, world.last_fiber) + 1):
                hold(identity, owner)
        return world

    size = Size((kind.name,), 1, fibers + 2 * bundles) + sphere.size
    size += (fiber.size * fibers if fiber else Size()) + (bunch.size * bundles if bunch else Size())
    return Recipe(make, size)
