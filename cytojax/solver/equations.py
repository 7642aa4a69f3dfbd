"""The equations of one step for a whole system: every object's motion, coupled by the springs."""

from collections.abc import Callable

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Scalar

from cytojax.forces.springs import Springs, total_forces
from cytojax.numerics.elementwise import largest_magnitude
from cytojax.objects.protocol import AbstractMotion, OwnStiffness, PerPoint, Unknowns

Vector = dict[str, Unknowns]
Operator = Callable[[Vector], Vector]

ROUNDING = 32 * float(np.finfo(float).eps)


def largest(vector: dict[str, Array]) -> Scalar:
    return jnp.max(jnp.stack([largest_magnitude(values) for values in vector.values()]))


class Equations(eqx.Module):
    motions: dict[str, AbstractMotion]
    springs: tuple[Springs, ...]
    stiffness: dict[str, OwnStiffness]

    def guess(self, points: dict[str, PerPoint]) -> Vector:
        forces = total_forces(self.springs, {name: jnp.zeros_like(value) for name, value in points.items()})
        return {name: motion.guess(forces.get(name)) for name, motion in self.motions.items()}

    def displacements(self, unknowns: Vector) -> dict[str, PerPoint]:
        return {name: motion.displacement(unknowns[name]) for name, motion in self.motions.items()}

    def residual(self, unknowns: Vector) -> Vector:
        forces = total_forces(self.springs, self.displacements(unknowns))
        return {
            name: motion.residual(unknowns[name], forces.get(name)) for name, motion in self.motions.items()
        }

    def stabilised_jacobian(self, unknowns: Vector) -> Operator:
        exact = jax.linearize(self.residual, unknowns)[1]

        def apply(change: Vector) -> Vector:
            terms = exact(change).items()
            return {
                name: term + self.motions[name].stabiliser(unknowns[name], change[name])
                for name, term in terms
            }

        return apply

    def preconditioner(self, unknowns: Vector, *, stabilised: bool, transpose: bool) -> Operator:
        solves = {
            name: motion.preconditioner(unknowns[name], self.stiffness.get(name), stabilised, transpose)
            for name, motion in self.motions.items()
        }
        return lambda residual: {name: solve(residual[name]) for name, solve in solves.items()}

    def brownian_step(self) -> Scalar:
        return jnp.min(jnp.stack([motion.brownian_step() for motion in self.motions.values()]))

    def amplification(self) -> Scalar:
        return largest(
            {name: each.amplification(self.stiffness.get(name)) for name, each in self.motions.items()}
        )
