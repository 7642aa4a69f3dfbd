"""One step of a fiber: backward Euler, with the tensions acting along the segments of mid-step.

Arrays here have the fiber axis last, so that the scans over points vectorise. Row i of the unknowns holds
point i's displacement and then τμ times the tension of the segment before it, which makes the block banded.
"""

from collections.abc import Callable
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Scalar

from cytojax.numerics.arrays import largest_magnitude, safe_sqrt, short_sum
from cytojax.numerics.banded import BlockBandLU, inverse_off_diagonal, solve_tridiagonal
from cytojax.numerics.streams import Stream, normal
from cytojax.objects.protocol import AbstractMotion, Conditions, OwnStiffness, PerPoint, Unknowns

OnPoints = Float[Array, "capacity dim count"]
OnSegments = Float[Array, "capacity-1 dim count"]
SegmentValues = Float[Array, "capacity-1 count"]

# Rescaling what is left of a length error biases floppy fibers, so it is held to tolerance times this.
LENGTH_ERROR = 1e-3
LARGEST_SPIN = 0.25  # radians in a step


def fiber_last(values: Array) -> Array:
    return jnp.moveaxis(values, 0, -1)


def fiber_first(values: Array) -> Array:
    return jnp.moveaxis(values, -1, 0)


def _pad(values: Array, before: int, after: int) -> Array:
    return jnp.pad(values, [(before, after)] + [(0, 0)] * (values.ndim - 1))


def _differences(values: Array) -> Array:
    return values[1:] - values[:-1]


def divergence(pulls: Array) -> Array:
    """The net force on each point from a pull along each segment: minus the transpose of differencing."""
    return _differences(_pad(pulls, 1, 1))


def _gram(tangents: OnSegments) -> tuple[SegmentValues, Array]:
    """The diagonal and the off-diagonal of JJᵀ. Unused segments have null tangents, and so are decoupled."""
    return jnp.full_like(tangents[:, 0], 2.0), -short_sum(tangents[1:] * tangents[:-1], 1)


def projection_tensions(tangents: OnSegments, force: OnPoints) -> SegmentValues:
    """The tensions that leave a force with no power to change any segment's length."""
    return solve_tridiagonal(*_gram(tangents), short_sum(tangents * _differences(force), 1))


def _calmed_stubs(
    noise: OnPoints,
    used: Bool[Array, "capacity-1 count"],
    tangent: Float[Array, "dim count"],
    relative_step: Float[Array, " count"],
) -> tuple[Float[Array, " count"], OnPoints]:
    """A friction on the turning of fibers so short that noise would spin them in one step, and its noise.

    No step can follow such a spin. Slowing it leaves the fiber's diffusion and its equilibrium as they are.
    """
    segments = jnp.maximum(used.sum(0), 1)
    inertia = segments * (segments + 1) * (segments + 2) / 12
    slowing = jnp.maximum(1.0, (relative_step / LARGEST_SPIN) ** 2 / inertia)
    number = jnp.arange(len(noise))[:, None]
    arms = jnp.where(number <= segments, number - segments / 2, 0.0)[:, None]
    spin = (arms * noise).sum(0) / inertia
    spin -= short_sum(spin * tangent, 0) * tangent
    return (slowing - 1) * inertia / segments, noise + (jnp.sqrt(slowing) - 1) * arms * spin


class FiberMotion(AbstractMotion):
    segments: OnSegments
    used: Bool[Array, "capacity-1 count"]
    spacing: Float[Array, " count"]
    compliance: Float[Array, " count"]  # τμ of one point
    bending: Float[Array, " count"]  # τμκ/ℓ³
    brownian: Float[Array, " count"]  # β
    free_step: OnPoints  # noise, and bending as it is at the start
    tension_noise: OnSegments | None
    stub_friction: Float[Array, " count"]
    inverts_exactly: ClassVar[bool] = True

    def __init__(
        self,
        segments: OnSegments,
        used: Bool[Array, "capacity-1 count"],
        spacing: Float[Array, " count"],
        mobility: Float[Array, " count"],
        rigidity: Float[Array, " count"],
        conditions: Conditions,
        stream: Stream,
    ) -> None:
        kT, stiffness = conditions.kT, rigidity / spacing**3
        compliance = conditions.time_step * mobility
        brownian = safe_sqrt(2 * compliance * kT)
        shape = (3 if conditions.balanced else 1, len(segments) + 1, *segments.shape[1:])
        kind, point, axis, fiber = jnp.indices(shape, sparse=True)
        draws = normal(stream, (fiber << 32) + 9 * point + 3 * kind + axis)
        self.tension_noise = None
        bends = _differences(segments)
        moments = stiffness * bends
        if conditions.balanced:
            moments += safe_sqrt(kT * stiffness) * draws[1, 2:]
            # −kT ∇ ½ ln det JJᵀ, which makes a chain of rods a worm-like chain, is a local rigidity.
            moments += (kT / spacing**2 * inverse_off_diagonal(*_gram(segments / spacing)))[:, None] * bends
            draw = used[:, None] * brownian * draws[2, 1:]
            self.tension_noise = draw - short_sum(draw * segments, 1)[:, None] * segments / spacing**2
        is_point = jnp.concatenate([used[:1], used])[:, None]
        self.stub_friction, noise = _calmed_stubs(
            is_point * brownian * draws[0], used, segments[0] / spacing, brownian / spacing
        )
        self.segments, self.used, self.spacing = segments, used, spacing
        self.compliance, self.bending, self.brownian = compliance, compliance * stiffness, brownian
        self.free_step = noise - compliance * divergence(divergence(used[1:, None] * moments))

    def _split(self, unknowns: Unknowns) -> tuple[OnPoints, OnSegments, SegmentValues]:
        """Displacements, changes of the segments, and scaled tensions."""
        moves = unknowns[:, :-1]
        return moves, self.used[:, None] * _differences(moves), unknowns[1:, -1]

    def _join(self, on_points: OnPoints, on_segments: SegmentValues) -> Unknowns:
        return jnp.concatenate([on_points, _pad(on_segments, 1, 0)[:, None]], axis=1)

    def guess(self, force: PerPoint | None) -> Unknowns:
        tensions = jnp.zeros(self.used.shape)
        if force is not None:
            # Knowing the tension at once keeps the first iterate of a taut fiber from overshooting.
            tensions = projection_tensions(self.segments / self.spacing, self.compliance * fiber_last(force))
        return self._join(jnp.zeros_like(self.free_step), tensions)

    def displacement(self, unknowns: Unknowns) -> PerPoint:
        return fiber_first(unknowns[:, :-1])

    def tensions(self, unknowns: Unknowns) -> Float[Array, "count capacity-1"]:
        return fiber_first(unknowns[1:, -1] / self.compliance)

    def _buckling_stiffness(self) -> Float[Array, " count"]:
        """About the transverse stiffness that, if negative, makes a free fiber's block singular."""
        rigid_turn = self.used.sum(0) ** 2 / 12
        return jnp.maximum(0.25, jnp.minimum(safe_sqrt(self.bending), rigid_turn))

    def _root_friction(self, load: SegmentValues) -> SegmentValues:
        onset = self._buckling_stiffness() + self.stub_friction
        excess = jnp.maximum(load - onset, 0.0)
        return excess**2 * jax.lax.rsqrt(2 * (excess + onset) ** 3)

    def _pulls(self, turns: OnSegments, tensions: SegmentValues) -> tuple[OnSegments, SegmentValues]:
        """The tensions as vectors, and their derivative in the turns: the transverse stiffness.

        Mid-step directions sample equilibrium best, but a taut fiber rings with them. So a friction sets in
        smoothly, with its own thermal noise, that moves a strong tension to the end of the step.
        """
        load = tensions / self.spacing
        root_friction = self._root_friction(load)
        stiffness = self.used * (load / 2 + root_friction**2 + self.stub_friction)
        pulls = load[:, None] * self.segments + stiffness[:, None] * turns
        if self.tension_noise is not None:
            pulls += root_friction[:, None] * self.tension_noise
        return pulls, stiffness

    def residual(self, unknowns: Unknowns, force: PerPoint | None) -> Unknowns:
        moves, turns, tensions = self._split(unknowns)
        moments = self.bending * self.used[1:, None] * _differences(turns)
        pulls = self._pulls(turns, tensions)[0] - divergence(moments)
        balance = moves - self.free_step - divergence(pulls)
        if force is not None:
            balance -= self.compliance * fiber_last(force)
        stretch = (short_sum((self.segments + turns) ** 2, 1) - self.spacing**2) / (2 * self.spacing)
        # Unused multipliers get the equation −m = 0, so that the matrix stays regular.
        return self._join(balance, jnp.where(self.used, stretch, -tensions)).at[0, -1].set(-unknowns[0, -1])

    def _definite(self, transverse: SegmentValues, load: SegmentValues) -> SegmentValues:
        # With compression cut off here, iterates follow a buckling mode instead of stopping on its saddle.
        transverse = jnp.maximum(transverse, -0.5 * self._buckling_stiffness())
        if self.tension_noise is None:
            return transverse
        # As a short rod turns, its bending noise becomes tension, whose own noise turns it further. That can
        # cancel the rod's friction and throw the iterates about, so as much friction is added.
        slope = jax.jvp(self._root_friction, (load,), (jnp.ones_like(load),))[1]
        load_per_turn = self.brownian * safe_sqrt(self.bending) / self.spacing**2
        return transverse + slope * jnp.abs(self.tension_noise).max(1) * load_per_turn

    def jacobian_product(
        self,
        unknowns: Unknowns,
        change: Unknowns,
        source: Unknowns,
        stiffness: OwnStiffness | None,
        coupling: PerPoint | None,
    ) -> Unknowns:
        if coupling is None:
            return source
        return source - jnp.pad(self.compliance * fiber_last(coupling), [(0, 0), (0, 1), (0, 0)])

    def preconditioner(
        self, unknowns: Unknowns, stiffness: OwnStiffness | None, stabilised: bool, transpose: bool
    ) -> Callable[[Unknowns], Unknowns]:
        _, turns, tensions = self._split(unknowns)
        (_, transverse), (pulling, _) = jax.jvp(
            lambda values: self._pulls(turns, values), (tensions,), (jnp.ones_like(tensions),)
        )
        stretching = (self.segments + turns) / self.spacing
        if transpose:
            pulling, stretching = stretching, pulling
        joints = _pad(self.bending * self.used[1:], 2, 2)
        taut = _pad(self._definite(transverse, tensions / self.spacing) if stabilised else transverse, 1, 1)
        identity = np.eye(turns.shape[1])[..., None]
        diagonal = (1 + joints[:-2] + 4 * joints[1:-1] + joints[2:] + taut[:-1] + taut[1:])[:, None, None]
        coupling = -(2 * joints[1:-1] + 2 * joints[2:] + taut[1:])[:, None, None]
        diagonal, coupling = diagonal * identity, coupling * identity
        if stiffness is not None:
            diagonal += self.compliance * fiber_last(stiffness.diagonal)
            coupling += self.compliance * fiber_last(stiffness.coupling)
        unused = _pad(self.used.astype(float), 1, 0) - 1
        no_vector, no_value = jnp.zeros_like(self.free_step), jnp.zeros_like(unused)
        return BlockBandLU(
            _bordered(diagonal, _pad(pulling, 1, 0), _pad(stretching, 1, 0), unused),
            _bordered(coupling, -_pad(pulling, 0, 1), no_vector, no_value),
            _bordered(coupling, no_vector, -_pad(stretching, 0, 1), no_value),
            joints[2:],
        ).solve

    def limit(self, change: Unknowns) -> Unknowns:
        turn = jnp.abs(self._split(change)[1]).max((0, 1)) / self.spacing
        return change / jnp.maximum(1.0, turn)

    def error(self, residual: Unknowns, threshold: Scalar, tolerance: Scalar) -> Scalar:
        stretch_allowed = jnp.maximum(tolerance * LENGTH_ERROR, 1e-12) * self.spacing
        stretch = largest_magnitude(residual[:, -1] / stretch_allowed)
        return jnp.maximum(largest_magnitude(residual) / threshold, stretch)

    def brownian_step(self) -> Scalar:
        return jnp.where(self.used[0], self.brownian, jnp.inf).min()

    def amplification(self, stiffness: OwnStiffness | None) -> Scalar:
        linked = 0.0 if stiffness is None else self.compliance * stiffness.diagonal.max((1, 2, 3))
        return jnp.max(1 + 16 * self.used[1:].any(0) * self.bending + 4 * self.stub_friction + linked)


def _bordered(block: Array, column: OnPoints, row: OnPoints, corner: Array) -> Array:
    top = jnp.concatenate([block, column[:, :, None]], axis=2)
    return jnp.concatenate([top, jnp.concatenate([row, corner[:, None]], axis=1)[:, None]], axis=1)
