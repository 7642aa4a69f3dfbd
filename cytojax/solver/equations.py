"""The equations of one step for a whole system: every object's motion, coupled by the springs."""

from collections.abc import Callable

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Scalar

from cytojax.forces.springs import Springs, coupling_forces, total_forces
from cytojax.numerics.arrays import largest_magnitude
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

    def guess(self, points: dict[str, PerPoint]) -> tuple[Vector, Vector]:
        """Where Newton's method starts, which moves no point, and the residual there."""
        forces = total_forces(self.springs, points)
        unknowns = {name: motion.guess(forces.get(name)) for name, motion in self.motions.items()}
        return unknowns, self._residual(unknowns, forces)

    def displacements(self, unknowns: Vector) -> dict[str, PerPoint]:
        return {name: motion.displacement(unknowns[name]) for name, motion in self.motions.items()}

    def _residual(self, unknowns: Vector, forces: dict[str, PerPoint]) -> Vector:
        return {
            name: motion.residual(unknowns[name], forces.get(name)) for name, motion in self.motions.items()
        }

    def residual(self, unknowns: Vector) -> Vector:
        moves = self.displacements(unknowns)
        return self._residual(unknowns, total_forces(self.springs, moves, moves))

    @property
    def is_block_diagonal(self) -> bool:
        linked = any(group.couples and len(group.force) for group in self.springs)
        return not linked and all(motion.inverts_exactly for motion in self.motions.values())

    def preconditioned_jacobian(self, unknowns: Vector, precondition: Operator) -> Operator:
        """The Jacobian after its preconditioner. Each fiber's own block cancels, and is not computed."""

        def apply(source: Vector) -> Vector:
            change = precondition(source)
            forces = coupling_forces(self.springs, jax.jvp(self.displacements, (unknowns,), (change,))[1])
            return {
                name: motion.jacobian_product(
                    unknowns[name], change[name], source[name], self.stiffness.get(name), forces.get(name)
                )
                for name, motion in self.motions.items()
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
