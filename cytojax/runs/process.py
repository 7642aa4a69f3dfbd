"""JAX's settings for a process that does nothing but run scenes. The library itself never calls this."""

import os
import warnings

import jax

from cytojax.cache_folder import cache_folder
from cytojax.runs.cache import machine


def dedicate_process() -> None:
    """Call before JAX computes anything. What the user has set in the environment wins."""
    # XLA's own threads make a single system slower, so each process keeps to one and members get the cores.
    os.environ.setdefault("PJRT_NPROC", "1")
    jax.config.update("jax_cpu_enable_async_dispatch", False)
    jax.config.update("jax_enable_x64", True)
    # Building a system compiles many small programs, which JAX's own cache can keep.
    if (folder := cache_folder()) and not jax.config.jax_compilation_cache_dir:  # type: ignore[attr-defined]
        jax.config.update("jax_compilation_cache_dir", str(folder / "jax" / machine()[:16]))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
        # An entry that a kill or a full disk cut short costs only a moment's compiling.
        warnings.filterwarnings("ignore", "Error (reading|writing) persistent compilation cache")
