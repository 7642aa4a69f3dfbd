"""Double precision, which the mechanics needs and JAX leaves off."""

import jax

from cytojax.errors import InputError


def enable_float64() -> None:
    """Turn on JAX's 64-bit mode, which simulations need, for this process. Call it before building a system.

    Examples:
        >>> cj.enable_float64()
        >>> jnp.zeros(1).dtype
        dtype('float64')
    """
    jax.config.update("jax_enable_x64", True)


def require_float64() -> None:
    # Bending can be 1e7 times stiffer than drag in one step, which uses up all of float32's digits.
    if jax.dtypes.canonicalize_dtype(float).itemsize != 8:
        raise InputError(
            "cytojax simulates in float64, which is off in JAX. Call cytojax.enable_float64() first, "
            "or work inside `with jax.enable_x64(True):`."
        )
