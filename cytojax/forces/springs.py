"""Forces linearised for one step: the paper's A and G, never assembled into a matrix."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Scalar

from cytojax.numerics.elementwise import safe_sqrt, short_sum
from cytojax.numerics.streams import Stream, normal_rows
from cytojax.objects.part import check_each
from cytojax.objects.places import Sites
from cytojax.objects.protocol import OwnStiffness, PerPoint

Mix = tuple[tuple[float, ...], ...]
ONE_END: Mix = ((1.0,),)


class Springs(eqx.Module):
    """Many interactions of one form. Each acts on a few vectors, mixed from the positions of its ends.

    A link has one such vector, the difference of its two ends. `force`, `stiffness` (positive semi-definite)
    and `root` (root · rootᵀ = stiffness) are flattened over those vectors' coordinates.
    """

    ends: tuple[Sites, ...]
    mix: Mix = eqx.field(static=True)
    force: Float[Array, "n size"]
    stiffness: Float[Array, "n size size"] | None = None
    root: Float[Array, "n size size"] | None = None

    @staticmethod
    def directed(
        ends: tuple[Sites, ...],
        mix: Mix,
        stretch: Float[Array, "n dim"],
        stiffness: Float[Array, " #n"],
        root: Float[Array, "n dim dim"] | None = None,
    ) -> "Springs":
        """Hooke's law on one vector, with the matrix stiffness · root · rootᵀ, or else isotropic."""
        check_each("stiffness", stiffness, len(stretch))
        each = jnp.broadcast_to(stiffness, stretch.shape[:1])[:, None, None]
        root = jnp.eye(stretch.shape[1]) if root is None else root
        square = (root[..., :, None, :] * root[..., None, :, :]).sum(-1)
        return Springs(ends, mix, -each[:, 0] * stretch, each * square, safe_sqrt(each) * root)

    def _present(self) -> Float[Array, " n"]:
        return jnp.stack([end.exists for end in self.ends]).all(0).astype(float)

    def on_ends(self, force: Float[Array, "n size"]) -> list[Float[Array, "n dim"]]:
        vectors = (self._present()[:, None] * force).reshape(len(force), len(self.mix), -1)
        return [short_sum(vectors * column[:, None], 1) for column in np.transpose(self.mix)]

    def with_balanced_noise(self, kT: Scalar, stream: Stream) -> "Springs":
        """Add the random force of covariance kT·K that backward Euler needs to keep stiff modes warm."""
        if self.root is None:
            return self
        # Counting only the springs that are present makes the draws the same for any capacity.
        draws = normal_rows(stream, jnp.cumsum(self._present().astype(int)), self.force.shape[1])
        noise = safe_sqrt(kT) * short_sum(self.root * draws[:, None], -1)
        return Springs(self.ends, self.mix, self.force + noise, self.stiffness)

    def force_after(self, moves: Mapping[str, PerPoint]) -> Float[Array, "n size"]:
        if self.stiffness is None:
            return self.force
        at_ends = [end.gather(moves[end.target]) for end in self.ends]
        mixed = [sum(w * move for w, move in zip(row, at_ends, strict=True) if w) for row in self.mix]
        return self.force - short_sum(self.stiffness * jnp.hstack(mixed)[:, None], -1)

    def stiffness_of_ends(self) -> list[Float[Array, "n dim dim"]]:
        assert self.stiffness is not None
        vectors, dim = len(self.mix), self.force.shape[1] // len(self.mix)
        blocks = (self._present()[:, None, None] * self.stiffness).reshape(-1, vectors, dim, vectors, dim)
        return [(blocks * np.outer(w, w)[:, None, :, None]).sum((1, 3)) for w in np.transpose(self.mix)]


def _by_object(pairs: Iterable[tuple[Sites, Array]]) -> dict[str, tuple[Sites, Array]]:
    """Sites and their values, joined for each object, so that one scatter serves all of its forces."""
    groups = defaultdict(list)
    for pair in pairs:
        groups[pair[0].target].append(pair)
    return {
        name: jax.tree.map(lambda *parts: jnp.concatenate(parts), *group) for name, group in groups.items()
    }


def total_forces(springs: Sequence[Springs], moves: Mapping[str, PerPoint]) -> dict[str, PerPoint]:
    """The force on each point after `moves`, for the objects that any force acts on."""
    pairs = (pair for s in springs for pair in zip(s.ends, s.on_ends(s.force_after(moves)), strict=True))
    return {
        name: sites.add_to(jnp.zeros_like(moves[name]), sites.weights, force)
        for name, (sites, force) in _by_object(pairs).items()
    }


def own_stiffness(springs: Sequence[Springs], points: Mapping[str, PerPoint]) -> dict[str, OwnStiffness]:
    """What each end of each spring adds to its own object's block, as if the other ends were held."""
    stiff = [group for group in jax.lax.stop_gradient(springs) if group.stiffness is not None]
    pairs = (pair for group in stiff for pair in zip(group.ends, group.stiffness_of_ends(), strict=True))
    blocks = {}
    for name, (sites, stiffness) in _by_object(pairs).items():
        zeros = jnp.zeros(points[name].shape + stiffness.shape[-1:])
        coupling = zeros.at[sites.member, sites.index].add(sites.weights.prod(-1)[:, None, None] * stiffness)
        blocks[name] = OwnStiffness(sites.add_to(zeros, sites.weights**2, stiffness), coupling)
    return blocks
