"""Rotations in 2D and 3D by the same code. A spin has one component in 2D and three in 3D."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float


def generators(dim: int) -> Float[np.ndarray, "spins dim dim"]:
    """The skew matrices G for which spin × vector is (spin · G) vector."""
    if dim == 2:
        return np.array([[[0.0, -1.0], [1.0, 0.0]]])
    return np.cross(np.eye(3)[:, None], np.eye(3)).swapaxes(1, 2)


def lever(arm: Float[Array, "... dim"]) -> Float[Array, "... spins dim"]:
    """How the end of an arm moves for each unit spin. Applied to a force, it gives the torque."""
    return (generators(arm.shape[-1]) * arm[..., None, None, :]).sum(-1)


def cross(spin: Float[Array, "... spins"], arm: Float[Array, "... dim"]) -> Float[Array, "... dim"]:
    return (spin[..., None] * lever(arm)).sum(-2)


def torque(arm: Float[Array, "... dim"], force: Float[Array, "... dim"]) -> Float[Array, "... spins"]:
    return (lever(arm) * force[..., None, :]).sum(-1)


def turn(spin: Float[Array, "... spins"], arm: Float[Array, "... dim"]) -> Float[Array, "... dim"]:
    """The change d of an arm that solves d = spin × (arm + d/2). This is Cayley's exact rotation."""
    across = cross(spin, arm)
    return (across + cross(spin, across) / 2) / (1 + (spin**2).sum(-1, keepdims=True) / 4)


def turned_frame(
    spin: Float[Array, "... spins"], frame: Float[Array, "... dim dim"]
) -> Float[Array, "... dim dim"]:
    return frame + turn(spin[..., None, :], frame.mT).mT


def nearest_rotation(matrix: Float[Array, "... dim dim"]) -> Float[Array, "... dim dim"]:
    """The rotation R that maximises trace(Rᵀ matrix), with a derivative even where singular values repeat."""
    left, _, right = jnp.linalg.svd(jax.lax.stop_gradient(matrix))
    rotation = left.at[..., -1].multiply(jnp.sign(jnp.linalg.det(left @ right))[..., None]) @ right
    # A Newton step from the answer changes nothing but rounding, and carries the derivative that the SVD's
    # own lacks for symmetric shapes.
    spins = generators(matrix.shape[-1])
    aligned = matrix @ rotation.mT
    slope = jnp.einsum("aij,...ij->...a", spins, aligned)
    curvature = -jnp.einsum("aik,bkj,...ij->...ab", spins, spins, jax.lax.stop_gradient(aligned))
    return turned_frame(jnp.linalg.solve(curvature, slope[..., None])[..., 0], rotation)
