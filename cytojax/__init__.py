"""Differentiable cytoskeleton mechanics in JAX. Units are µm, s and pN."""
