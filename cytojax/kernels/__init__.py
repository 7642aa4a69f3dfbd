"""The step on a CPU: compiled twins of the hot functions, and the bridge to XLA."""
