"""What a system's state says about its time step and its segmentation."""

import math

import jax.numpy as jnp
from jaxtyping import Scalar

from cytojax.numerics.arrays import norm_and_unit
from cytojax.objects.fiber import Fibers
from cytojax.parts import declaration_of
from cytojax.simulation.system import System

_SHARP_BEND = 0.5  # rad. A chord is then 1% shorter than its arc.

_ADVICE = {
    "bend": (
        0.02,
        f"{{value:.0%}} of the joints of {{name}} bend by more than {math.degrees(_SHARP_BEND):.0f} degrees. "
        "Halve its segmentation, and see if the result holds.",
    ),
    "noise": (
        0.5,
        "At this time step, plain noise takes {value:.0%} of the variance from the shortest thermal bends of "
        "{name}, as in Cytosim. If they matter, use --noise balanced.",
    ),
    "rate": (
        0.2,
        "{name} times the time step is {value:.2g}, and an event happens at most once a step. Reduce "
        "time_step, and see if the result holds.",
    ),
}


def measures(system: System) -> dict[str, Scalar]:
    """Numbers to compare with the limits above, by "topic name"."""
    found = {}
    for name, part in system.parts.items():
        if isinstance(part, Fibers):
            found[f"bend {name}"] = _sharp_share(part)
            if system.noise == "plain":
                found[f"noise {name}"] = _lost_variance(system, part)
    for address, value in system.parameters().items():
        _, key, part = system.owners_of(address)[0]
        if declaration_of(part, key).rate:
            # An infinite rate means "at once", which no time step would improve.
            found[f"rate {address}"] = system.time_step * jnp.max(value, where=jnp.isfinite(value), initial=0)
    return found


def _sharp_share(fibers: Fibers) -> Scalar:
    tangents = norm_and_unit(jnp.diff(fibers.points, axis=1))[1]
    joints = fibers.mask[:, 2:] & fibers.alive[:, None]
    sharp = (tangents[:, 1:] * tangents[:, :-1]).sum(-1) < math.cos(_SHARP_BEND)
    return (sharp & joints).sum() / jnp.maximum(joints.sum(), 1)


def _lost_variance(system: System, fibers: Fibers) -> Scalar:
    """Of the zigzag mode, on fibers longer than a tenth of their persistence length."""
    rate = 16 * fibers.rigidity / fibers.spacing**3 * (fibers.segments + 1) / fibers.drag(system.viscosity)
    floppy = fibers.alive & (fibers.segments > 1) & (10 * fibers.length * system.kT > fibers.rigidity)
    return jnp.max(1 - 1 / (1 + system.time_step * rate / 2), where=floppy, initial=0)


def advice_from(found: dict[str, Scalar]) -> dict[str, str]:
    advice = {}
    for subject, value in found.items():
        topic, _, name = subject.partition(" ")
        limit, text = _ADVICE[topic]
        if float(value) > limit:
            advice[subject] = text.format(name=name, value=float(value))
    return advice
