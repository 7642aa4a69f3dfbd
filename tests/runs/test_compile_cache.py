"""A program is compiled once for all processes, and never taken for another."""

import os
import subprocess
import sys

import jax.numpy as jnp
import numpy as np
import pytest

import cytojax as cj
from cytojax.runs import compile_cache


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("CYTOJAX_CACHE_DIR", str(tmp_path / "cache"))
    return tmp_path / "cache"


def scaled(place, values):
    return {"place": place, "values": len(place.target) * jnp.asarray(values)}


def compiles(name="rod", values=(1.0, 2.0)):
    """Whether a new process would compile. The result is checked either way."""
    compiled, place = [], cj.plus_end(name)
    result = compile_cache.Cached(scaled)(place, np.array(values), on_compile=lambda: compiled.append(True))
    assert result["place"] == place
    assert result["values"].tolist() == [len(name) * value for value in values]
    return bool(compiled)


def test_only_a_new_structure_shape_or_type_compiles():
    assert compiles()
    assert not compiles(values=(3.0, 4.0))
    assert compiles(name="actin") and compiles(values=(1.0,)) and compiles(values=(1, 2))


def test_new_source_or_options_compile(monkeypatch):
    compiles()
    monkeypatch.setattr(compile_cache, "_SOURCE", "edited")
    assert compiles()
    monkeypatch.setenv("XLA_FLAGS", "--xla_cpu_enable_fast_math=true")
    assert compiles()


@pytest.mark.parametrize("keep", [0, 20, -1])
def test_a_damaged_entry_is_replaced(folder, keep):
    compiles()
    (entry,) = folder.glob("*.program")
    entry.write_bytes(entry.read_bytes()[:keep])
    assert compiles() and not compiles()


def test_the_entries_used_longest_ago_make_room(folder, monkeypatch):
    compiles()
    (entry,) = folder.glob("*.program")
    os.utime(entry, (0, 0))
    monkeypatch.setattr(compile_cache, "_MOST_BYTES", 1.5 * entry.stat().st_size)
    assert compiles(name="bar") and not compiles(name="bar") and not entry.exists()


def test_a_folder_that_anybody_can_write_is_not_used(folder):
    compiles()
    folder.chmod(0o777)
    with pytest.warns(cj.CytojaxWarning, match="other users can write"):
        assert compiles()


def test_the_cache_can_be_turned_off(monkeypatch):
    monkeypatch.setenv("CYTOJAX_CACHE_DIR", "")
    assert compiles() and compiles()


SCRIPT = """
import jax.numpy as jnp, numpy as np
from cytojax.runs import compile_cache
compile_cache.dedicate_process()
def values(matrix):
    return jnp.sin(jnp.linalg.svd(matrix)[1] - 1) + 2
for compile_cache._SOURCE in {sources}:
    assert compile_cache.Cached(values)(np.eye(2), on_compile=lambda: print("compiling")).tolist() == [2, 2]
"""


@pytest.mark.slow
def test_another_process_loads_lapack_calls_and_programs_that_jax_has_cached_too():
    def output(*sources):
        script = SCRIPT.format(sources=sources)
        return subprocess.run(
            [sys.executable, "-c", script], check=True, capture_output=True, text=True
        ).stdout

    assert output("old", "new") == 2 * "compiling\n"
    assert output("new") == ""
