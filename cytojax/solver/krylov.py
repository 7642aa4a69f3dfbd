"""BiCGStab, and the linear solve that differentiates a step."""

from collections.abc import Callable

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jax.flatten_util import ravel_pytree
from jax.scipy.sparse.linalg import bicgstab
from jaxtyping import Array, Scalar

from cytojax.solver.equations import ROUNDING, Operator, Vector, largest

_MAX_KRYLOV_ITERATIONS = 2000
_MAX_RESTARTS = 10


def subtract(left: Vector, right: Vector) -> Vector:
    return jax.tree.map(jnp.subtract, left, right)


def krylov_solve(
    matrix: Operator, rhs: Vector, start: Vector, precondition: Operator | None, threshold: Scalar
) -> Vector:
    """BiCGStab does not say whether it converged, so every caller checks the residual itself."""
    # One stacked array, because vmap of bicgstab fails on arguments that are batched along different axes.
    flat_rhs, unflatten = ravel_pytree(rhs)
    flat_rhs, flat_start = jnp.stack([flat_rhs, ravel_pytree(start)[0]])

    def flattened(operator: Operator) -> Callable[[Array], Array]:
        return lambda vector: ravel_pytree(operator(unflatten(vector)))[0]

    def opaque(vector: Array) -> Array:
        # bicgstab traces its matrix's transpose, for an adjoint that is never used here and that the banded
        # solves do not have. Inside a custom solve, JAX leaves the matrix alone.
        return lax.custom_linear_solve(lambda x: x, vector, lambda _, x: flattened(matrix)(x), symmetric=True)

    solution, _ = bicgstab(
        opaque,
        flat_rhs,
        flat_start,
        tol=0.0,
        atol=threshold,
        M=None if precondition is None else flattened(precondition),
        maxiter=_MAX_KRYLOV_ITERATIONS,
    )
    # A breakdown divides by zero. The caller then restarts from the preconditioner's answer.
    return unflatten(jnp.where(jnp.isfinite(solution), solution, flat_start))


def _relative_solve(
    matrix: Operator, rhs: Vector, precondition: Operator, tolerance: Scalar, amplification: Scalar
) -> Vector:
    """Solve to a tolerance relative to the right-hand side, however small or large that is."""
    scale = largest(rhs)
    scale = jnp.where(scale > 0, scale, 1.0)
    rhs = jax.tree.map(lambda values: values / scale, rhs)
    start = precondition(rhs)
    # Stiff modes make the right-hand side far larger than the solution, whose accuracy is what counts.
    wanted = tolerance * jnp.minimum(1.0, largest(start))

    def threshold(solution: Vector) -> Scalar:
        return wanted + ROUNDING * (1 + amplification * largest(solution))

    def unconverged(solution: Vector) -> Scalar:
        # A right-hand side that is not finite has failed elsewhere, and is reported there.
        within = largest(subtract(matrix(solution), rhs)) / threshold(solution) <= 1
        return ~within & jnp.isfinite(scale)

    def restart(state: tuple[Vector, Scalar, Scalar]) -> tuple[Vector, Scalar, Scalar]:
        solution = krylov_solve(matrix, rhs, state[0], precondition, threshold(state[0]) / 2)
        return solution, unconverged(solution), state[2] + 1

    state = (start, unconverged(start), jnp.array(0))
    solution, failed, _ = lax.while_loop(lambda state: state[1] & (state[2] < _MAX_RESTARTS), restart, state)
    # A derivative has no status to carry a failure in.
    solution = eqx.error_if(
        solution, failed, "The linear solve for a step's derivative did not converge. Reduce time_step."
    )
    return jax.tree.map(lambda values: values * scale, solution)


def differentiable_solve(
    matrix: Operator,
    rhs: Vector,
    preconditioner: Callable[[bool], Operator],
    tolerance: Scalar,
    amplification: Scalar,
) -> Vector:
    """A linear solve that JAX can transpose. `preconditioner(True)` is that of the transposed matrix.

    BiCGStab's own adjoint would reuse the absolute threshold, and so return zero for a small cotangent.
    """
    return lax.custom_linear_solve(
        matrix,
        rhs,
        solve=lambda apply, b: _relative_solve(apply, b, preconditioner(False), tolerance, amplification),
        transpose_solve=lambda apply, b: _relative_solve(
            apply, b, preconditioner(True), tolerance, amplification
        ),
    )
