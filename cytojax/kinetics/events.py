"""Everything that happens to a system after its mechanics, in order: growth, hands, nucleation."""

from collections.abc import Mapping

import jax.numpy as jnp
from jaxtyping import Array, Bool, Scalar

from cytojax.forces.protocol import Surroundings
from cytojax.kinetics.assembly import assemble
from cytojax.kinetics.grid import Grid
from cytojax.kinetics.growth import AbstractGrowth
from cytojax.kinetics.holding import held_ends
from cytojax.kinetics.nucleation import Nucleator, nucleate
from cytojax.kinetics.protocol import AbstractMolecules, Ledger
from cytojax.kinetics.tracks import Tracks
from cytojax.numerics.ragged import compact
from cytojax.numerics.streams import Stream, substream
from cytojax.objects.fiber import Fibers
from cytojax.objects.part import AbstractPart
from cytojax.objects.protocol import PerPoint

Grids = Mapping[str, Grid | None]


def molecules_in(around: Surroundings) -> dict[str, AbstractMolecules]:
    return around.of_kind(AbstractMolecules)  # type: ignore[type-abstract]


def growth_models(around: Surroundings) -> dict[str, dict[str, AbstractGrowth]]:
    """By the name of the fibers, and then by their own."""
    models: dict[str, dict[str, AbstractGrowth]] = {}
    for name, model in around.of_kind(AbstractGrowth).items():  # type: ignore[type-abstract]
        models.setdefault(model.at.target, {})[name] = model
    return models


def standing_grids(around: Surroundings) -> Grids:
    return {name: part._standing_grid(around) for name, part in molecules_in(around).items()}


def _held(around: Surroundings, name: str) -> Bool[Array, "count 2"]:
    tracks = Tracks(around)
    held = jnp.zeros((tracks.groups[name].count, 2), bool)
    for part in molecules_in(around).values():
        for grip in part._bound_grips():
            member = tracks.split(grip.fiber)[0]
            on_group = tracks.code(name, member) == grip.fiber
            held = held.at[member].max(on_group[:, None] & held_ends(tracks, grip), mode="drop")
    return held


def react(
    around: Surroundings, forces: Mapping[str, PerPoint], grids: Grids, stream: Stream, time_step: Scalar
) -> tuple[dict[str, AbstractPart], Ledger]:
    """The parts after one step's events. `forces` are those on the points at the end of the mechanics."""
    parts, ledger = dict(around.parts), Ledger(time_step)
    for name, models in growth_models(around).items():
        fibers = around.find(name, Fibers, "fibers")
        parts[name] = assemble(name, fibers, models, forces.get(name), _held(around, name), stream, ledger)
    grown, molecules = Surroundings(dict(parts)), molecules_in(around)
    for name, part in molecules.items():
        molecules[name] = part._react(name, grown, grids[name], substream(stream, name), ledger)
    # Only now has every hand let go of the fibers that were removed, so that their slots can be used again.
    for name in molecules:
        for number, hand in enumerate(molecules[name]._hands(around)):
            if isinstance(hand, Nucleator):
                seeding = substream(substream(stream, name), f"nucleate {number}")
                molecules[name], parts[hand.nucleates] = nucleate(
                    molecules[name], number, Surroundings(dict(parts)), seeding, ledger
                )
        active, needed = compact(molecules[name]._is_active(), len(molecules[name].active))
        ledger.need(f"{name}:links", needed)
        parts[name] = molecules[name]._replace(active=active)
    return parts, ledger
