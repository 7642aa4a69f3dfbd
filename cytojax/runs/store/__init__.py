"""The store of results: frames, checkpoints, reading and export."""
