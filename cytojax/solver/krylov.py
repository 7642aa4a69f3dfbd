"""BiCGStab, and the linear solve that differentiates a step."""

import functools
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jax.flatten_util import ravel_pytree
from jax.scipy.sparse.linalg import bicgstab
from jaxtyping import Array, Scalar

from cytojax.solver.equations import ROUNDING, Operator, Vector, largest

FlatOperator = Callable[[Array], Array]

_MAX_KRYLOV_ITERATIONS = 2000
_MAX_RESTARTS = 10


def subtract(left: Vector, right: Vector) -> Vector:
    return jax.tree.map(jnp.subtract, left, right)


def flat_krylov_solve(
    matrix: FlatOperator, rhs: Array, start: Array, precondition: FlatOperator | None, threshold: Scalar
) -> Array:
    """BiCGStab does not say whether it converged, so every caller checks the residual itself."""

    def opaque(vector: Array) -> Array:
        # bicgstab traces its matrix's transpose, for an adjoint that is never used here and that the banded
        # solves do not have. Inside a custom solve, JAX leaves the matrix alone.
        return lax.custom_linear_solve(lambda x: x, vector, lambda _, x: matrix(x), symmetric=True)

    solution, _ = bicgstab(
        opaque, rhs, start, tol=0.0, atol=threshold, M=precondition, maxiter=_MAX_KRYLOV_ITERATIONS
    )
    # A breakdown divides by zero. The caller then restarts from the preconditioner's answer.
    return jnp.where(jnp.isfinite(solution), solution, start)


def krylov_solve(
    matrix: Operator, rhs: Vector, start: Vector, precondition: Operator | None, threshold: Scalar
) -> Vector:
    # One stacked array, because vmap of bicgstab fails on arguments that are batched along different axes.
    flat_rhs, unflatten = ravel_pytree(rhs)
    flat_rhs, flat_start = jnp.stack([flat_rhs, ravel_pytree(start)[0]])

    def flattened(operator: Operator) -> FlatOperator:
        return lambda vector: ravel_pytree(operator(unflatten(vector)))[0]

    inverse = None if precondition is None else flattened(precondition)
    return unflatten(flat_krylov_solve(flattened(matrix), flat_rhs, flat_start, inverse, threshold))


def relative_solve(matrix: Operator, rhs: Vector, precondition: Operator, tolerance: Scalar) -> Vector:
    """To a tolerance relative to the right-hand side, or to the solution if that is smaller."""
    start = precondition(rhs)
    threshold = tolerance * jnp.minimum(largest(rhs), largest(start)) / 2
    return krylov_solve(matrix, rhs, start, precondition, threshold)


def _refined(
    matrix: Operator, rhs: Vector, inverse: Operator, tolerance: Scalar, amplification: Scalar
) -> Vector:
    """Apply an approximate inverse until the residual is small, however small or large the rhs is."""
    scale = largest(rhs)
    scale = jnp.where(scale > 0, scale, 1.0)
    rhs = jax.tree.map(lambda values: values / scale, rhs)

    def unconverged(solution: Vector, residual: Vector) -> Scalar:
        # Stiff modes make the right-hand side far larger than the solution, whose accuracy is what counts.
        size = largest(solution)
        threshold = tolerance * jnp.minimum(1.0, size) + ROUNDING * (1 + amplification * size)
        # A right-hand side that is not finite has failed elsewhere, and is reported there.
        return ~(largest(residual) / threshold <= 1) & jnp.isfinite(scale)

    def correct(state: tuple[Any, ...]) -> tuple[Any, ...]:
        solution = subtract(state[0], inverse(state[1]))
        residual = subtract(matrix(solution), rhs)
        return solution, residual, unconverged(solution, residual), state[3] + 1

    start = jax.tree.map(jnp.zeros_like, rhs), jax.tree.map(jnp.negative, rhs), jnp.array(True), jnp.array(0)
    solution, _, failed, _ = lax.while_loop(
        lambda state: state[2] & (state[3] < _MAX_RESTARTS), correct, start
    )
    # A derivative has no status to carry a failure in.
    solution = eqx.error_if(
        solution, failed, "The linear solve for a step's derivative did not converge. Reduce time_step."
    )
    return jax.tree.map(lambda values: values * scale, solution)


def differentiable_solve(
    matrix: Operator,
    rhs: Vector,
    inverse: Callable[[bool, Vector], Vector],
    tolerance: Scalar,
    amplification: Scalar,
) -> Vector:
    """A linear solve that JAX can transpose. `inverse(True, ...)` is near that of the transposed matrix.

    BiCGStab's own adjoint would reuse the absolute threshold, and so return zero for a small cotangent.
    """

    def solve(transposed: bool, apply: Operator, values: Vector) -> Vector:
        return _refined(apply, values, functools.partial(inverse, transposed), tolerance, amplification)

    return lax.custom_linear_solve(
        matrix, rhs, functools.partial(solve, False), functools.partial(solve, True)
    )
