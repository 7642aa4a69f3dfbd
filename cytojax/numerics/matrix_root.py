"""The square root of a symmetric matrix's positive part."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

Matrices = Float[Array, "... n n"]

_ROUNDING = 1e-12


def _spectrum(matrix: Matrices) -> tuple[Array, Array, Matrices]:
    values, vectors = jnp.linalg.eigh(matrix)
    negligible = values <= _ROUNDING * jnp.abs(values).max(-1, keepdims=True)
    return jnp.sqrt(jnp.where(negligible, 0.0, values)), jnp.maximum(-values, 0.0), vectors


@jax.custom_jvp
def positive_root(matrix: Matrices) -> Matrices:
    roots, _, vectors = _spectrum(matrix)
    return (vectors * roots[..., None, :]) @ vectors.mT


@positive_root.defjvp
def _by_divided_differences(primals: tuple[Matrices], tangents: tuple[Matrices]) -> tuple[Matrices, Matrices]:
    # The derivative of eigh is infinite at repeated eigenvalues, which any isotropic energy has.
    roots, negative, vectors = _spectrum(primals[0])
    sums = roots[..., None] + roots[..., None, :]
    slopes = sums / jnp.where(sums > 0, sums**2 + negative[..., None] + negative[..., None, :], 1.0)
    change = slopes * (vectors.mT @ tangents[0] @ vectors)
    return (vectors * roots[..., None, :]) @ vectors.mT, vectors @ change @ vectors.mT
