"""Solving a step's equations by Newton's method and BiCGStab, and differentiating the solution.

The first Newton iteration is the paper's linear step. Cheap updates with its blocks, and if need be more
iterations, restore the constraints in the metric of the implicit matrix. Derivatives come from the implicit
function theorem, not from the iterations.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jax.flatten_util import ravel_pytree
from jax.scipy.sparse.linalg import bicgstab
from jaxtyping import Array, Bool, Int, PyTree, Scalar

from cytojax.objects.protocol import PerPoint
from cytojax.solver.equations import ROUNDING, Equations, Operator, Vector, largest

FlatOperator = Callable[[Array], Array]
Inverse = Callable[[Vector, bool, Vector], Vector]

# With no noise to hide in, the error is held to tolerance times this share of the largest displacement.
ATHERMAL_SHARE = 1e-3
DERIVATIVE_SHARE = 1e-5
WORTHWHILE = 0.4  # of its error, that an update with the old blocks must leave at most
# Updates with the old blocks can send Newton's method round in a circle. After this many iterations, one is
# taken only if it ends the solve.
PATIENCE = 4
_MAX_KRYLOV_ITERATIONS = 2000
_MAX_RESTARTS = 10


class Report(NamedTuple):
    converged: Bool[Array, ""]
    finite: Bool[Array, ""]
    iterations: Int[Array, ""]


class _Iterate(NamedTuple):
    unknowns: Vector
    residual: Vector
    error: Scalar
    iterations: Int[Array, ""]


class _Progress(NamedTuple):
    """Of the updates that share one factorisation of the members' own blocks."""

    best: _Iterate
    updates: Int[Array, ""]
    going: Bool[Array, ""]


def newton(
    equations: Equations, points: dict[str, PerPoint], tolerance: Scalar, max_iterations: Int[Array, ""]
) -> tuple[Vector, Report]:
    """The unknowns that zero the residual to within `tolerance` times the smallest Brownian step."""
    motions, brownian, amplification = equations.motions, equations.brownian_step(), equations.amplification()
    guess, first_residual = equations.guess(points)
    data_size = largest(first_residual) + largest(points)

    def threshold(unknowns: Vector) -> Scalar:
        moved = largest(equations.displacements(unknowns))
        rounding = ROUNDING * (data_size + largest(unknowns) + amplification * moved)
        return tolerance * jnp.maximum(brownian, ATHERMAL_SHARE * moved) + rounding

    def updated(state: _Iterate, change: Vector) -> _Iterate:
        unknowns = subtract(state.unknowns, {name: motions[name].limit(change[name]) for name in change})
        residual, allowed = equations.residual(unknowns), threshold(unknowns)
        error = largest({name: motions[name].error(residual[name], allowed, tolerance) for name in residual})
        return _Iterate(unknowns, residual, error, state.iterations)

    def improve(state: _Iterate) -> _Iterate:
        precondition = equations.preconditioner(state.unknowns, stabilised=True, transpose=False)
        source = state.residual
        if not equations.is_block_diagonal:
            # The 2-norm is far stricter than the largest entry, and has to be: in one step, a network's
            # collective motion is smaller than the threshold at every point.
            moved = subtract(state.unknowns, precondition(source))
            source = krylov_solve(
                equations.preconditioned_jacobian(state.unknowns, precondition),
                source,
                source,
                None,
                threshold(moved) / 2,
            )

        def update(progress: _Progress) -> _Progress:
            last, number = progress.best, progress.updates
            new = updated(last, precondition(last.residual))
            # The second update carries the drift that noise has on a curved constraint. That passes the
            # threshold in one step, but adds up. Later ones are made for as long as they pay.
            allowed = jnp.where(state.iterations < PATIENCE, jnp.maximum(last.error, 1.0), 1.0)
            taken = (number == 0) | (new.error <= allowed)
            pays = taken & (new.error > 1) & (new.error < WORTHWHILE * last.error)
            best = jax.tree.map(lambda one, other: jnp.where(taken, one, other), new, last)
            error = jnp.where(taken, best.error, jnp.maximum(best.error, 2.0))
            return _Progress(best._replace(error=error), number + 1, (number == 0) | pays)

        start = _Progress(state._replace(residual=source), jnp.array(0), jnp.array(True))
        best = lax.while_loop(lambda progress: progress.going, update, start).best
        return best._replace(iterations=state.iterations + 1)

    def unfinished(state: _Iterate) -> Bool[Array, ""]:
        return (state.error > 1) & jnp.isfinite(state.error) & (state.iterations < max_iterations)

    last = lax.while_loop(unfinished, improve, _Iterate(guess, first_residual, jnp.array(2.0), jnp.array(0)))
    # Once rounding errors can be as large as the displacements, a small residual proves nothing.
    converged = (last.error <= 1) & (ROUNDING * amplification < 1)
    return last.unknowns, Report(converged, jnp.isfinite(last.error), last.iterations)


def solve_linear(
    equations: Equations, unknowns: Vector, rhs: Vector, transposed: bool, tolerance: Scalar
) -> Vector:
    """With the Jacobian at these unknowns, or with its transpose."""
    jacobian = jax.linearize(equations.residual, unknowns)[1]
    matrix = (lambda values: jax.linear_transpose(jacobian, unknowns)(values)[0]) if transposed else jacobian
    precondition = equations.preconditioner(unknowns, stabilised=False, transpose=transposed)
    return relative_solve(matrix, rhs, precondition, tolerance)


@eqx.filter_custom_jvp
def implicitly(
    equations: Equations,
    unknowns: Vector,
    converged: Bool[Array, ""],
    tolerance: Scalar,
    inverse: Inverse | None,
) -> Vector:
    """Unknowns that solve the equations, with the derivative that this implies.

    `inverse(unknowns, transposed, rhs)` stands in for `solve_linear`. Its result is checked, and refined.
    """
    # A step that failed or was skipped is discarded, so it is linearised at a harmless point.
    return jax.tree.map(lambda values: jnp.where(converged, values, 0), unknowns)


@implicitly.def_jvp
def _implicitly_jvp(primals: tuple[PyTree, ...], tangents: tuple[PyTree, ...]) -> tuple[Vector, Vector]:
    (equations, _, converged, _, _), unknowns = primals, implicitly(*primals)
    push = eqx.filter_jvp(lambda changed: changed.residual(unknowns), (equations,), (tangents[0],))[1]
    push = {name: jnp.zeros_like(unknowns[name]) if value is None else value for name, value in push.items()}
    fixed_equations, fixed_unknowns, tolerance, inverse = lax.stop_gradient(
        (equations, unknowns, *primals[3:])
    )

    def approximately(transposed: bool, rhs: Vector) -> Vector:
        if inverse is None:
            return solve_linear(fixed_equations, fixed_unknowns, rhs, transposed, tolerance)
        return inverse(fixed_unknowns, transposed, rhs)

    jacobian, rhs = (
        jax.linearize(equations.residual, unknowns)[1],
        jax.tree.map(lambda x: -x * converged, push),
    )
    return unknowns, differentiable_solve(
        jacobian, rhs, approximately, tolerance, fixed_equations.amplification()
    )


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

    def correct(state: tuple[PyTree, ...]) -> tuple[PyTree, ...]:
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
