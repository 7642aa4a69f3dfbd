"""The settings of the tests, and what the examples in docstrings take for granted."""

import os
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import settings

import cytojax
from cytojax.files import cache_folder

os.environ.setdefault("MPLBACKEND", "Agg")
# Compiling takes far longer than running these small systems, and is quickest with these settings.
os.environ.setdefault(
    "XLA_FLAGS",
    "--xla_backend_optimization_level=1 --xla_cpu_multi_thread_eigen=false"
    + (" --xla_cpu_use_fusion_emitters=false" if jax.__version__.startswith("0.10.") else ""),
)
jax.config.update("jax_enable_x64", True)
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared_traces():
    folder = Path(__file__).resolve().parents[1] / "shared" / "traces"
    if not folder.is_dir():
        pytest.skip("the reference traces in ../shared are not here")
    return folder


@pytest.fixture(scope="session", autouse=True)
def private_compile_cache(tmp_path_factory):
    """Programs are compiled anew each time. Kernels, which take minutes, are kept in the usual place."""
    kernels, private = (
        (cache_folder() or tmp_path_factory.getbasetemp().parent) / "kernels",
        tmp_path_factory.mktemp("compiled"),
    )
    kernels.mkdir(mode=0o700, exist_ok=True)
    (private / "kernels").symlink_to(kernels)
    os.environ["CYTOJAX_CACHE_DIR"] = str(private)


@pytest.fixture(autouse=True)
def names_and_folder_of_examples(request, doctest_namespace):
    if isinstance(request.node, pytest.DoctestItem):
        doctest_namespace.update(cj=cytojax, np=np, jax=jax, jnp=jnp)
        request.getfixturevalue("monkeypatch").chdir(request.getfixturevalue("tmp_path"))


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """The examples in docstrings compile a good deal between them."""
    for item in items:
        if isinstance(item, pytest.DoctestItem):
            item.add_marker(pytest.mark.slow)
