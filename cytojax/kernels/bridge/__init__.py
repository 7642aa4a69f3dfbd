"""How a function written for Numba becomes one operation of a JAX program."""
