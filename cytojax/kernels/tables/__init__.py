"""The arrays that JAX and the kernels hand each other. `bridge/layout.py` says how to read them."""
