"""The kernels themselves. Only the compiling process imports these modules."""
