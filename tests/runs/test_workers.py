"""Members give the same store wherever they run, also when a worker dies."""

import json
import os
import re
import signal
import subprocess
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from stored_runs import COMMAND, SCENE, differences, run_in, wait_for

import cytojax as cj
from cytojax.runs import workers
from cytojax.runs.workers import run_job

LONG = SCENE + "run 3000 system { nb_frames = 150 }\nreport fiber:point *\n"
SWEEP = {"sweep": {"rod:rigidity": [10, 20]}, "ensemble": 2}


@pytest.fixture(scope="module")
def one_process(tmp_path_factory):
    folder = tmp_path_factory.mktemp("one_process")
    run_in(folder, LONG, jobs=1, **SWEEP)
    return folder


def is_under_way(folder, member):
    progress = json.loads((folder / f"run.zarr/progress/{member}/progress.json").read_text())
    return progress["state"] == 0


@pytest.mark.slow
def test_local_workers_give_the_store_of_one_process_though_one_is_killed(
    one_process, tmp_path, monkeypatch, capfd
):
    started, start = [], workers._start_worker
    monkeypatch.setattr(workers, "_start_worker", lambda: started.append(start()) or started[-1])
    with ThreadPoolExecutor(1) as thread:
        run = thread.submit(run_in, tmp_path, LONG, jobs=2, **SWEEP)
        wait_for(lambda: run.done() or is_under_way(tmp_path, 0))
        started[0].kill()
        run.result()
    assert "Warning" not in capfd.readouterr().err
    assert len(started) == 3 and all(process.returncode is not None for process in started)
    assert differences(tmp_path, one_process) == []


@pytest.mark.slow
def test_a_dask_cluster_gives_the_store_of_one_process_though_a_worker_is_killed(one_process, tmp_path):
    distributed = pytest.importorskip("distributed")
    cluster = distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, processes=True, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    )
    with cluster, distributed.Client(cluster) as client:
        processes = client.run(os.getpid)
        (tmp_path / "scene.cym").write_text(LONG)
        options = (
            f"--out run.zarr --sweep rod:rigidity=10,20 --ensemble 2 --scheduler {cluster.scheduler_address}"
        )
        with subprocess.Popen([*COMMAND, "run", "scene.cym", *options.split()], cwd=tmp_path) as command:
            first = wait_for(lambda: next((tmp_path / "run.zarr/progress").glob("*/progress.json"), None))
            member = first.parent.name
            tasks = client.processing()
            (busy,) = (worker for worker in tasks if any(key.endswith(f"-{member}") for key in tasks[worker]))
            assert is_under_way(tmp_path, member)
            os.kill(processes[busy], signal.SIGKILL)
        assert command.returncode == 0
        assert differences(tmp_path, one_process) == []

        system = cj.load_scene(tmp_path / "scene.cym").system()
        for name, place in (("here", {"jobs": 1}), ("there", {"client": client})):
            cj.run_system(system, tmp_path / name, 10, ensemble=2, seed=1, **place)
        assert differences(tmp_path / "here", tmp_path / "there") == []

        with pytest.warns(cj.CytojaxWarning) as caught:
            sweep = {"system:viscosity": [1e-30, 0.1]}
            results = run_in(tmp_path / "failing", sweep=sweep, client=client, throw=False)
    assert any("1 of 2 members failed" in str(warning.message) for warning in caught)
    assert results["status"].values.tolist() == [2, 1]


def test_a_worker_without_the_run_says_so_and_writes_nothing(unbroken, tmp_path):
    for store in (tmp_path / "elsewhere.zarr", unbroken / "run.zarr"):
        outcome = run_job({"store": str(store), "folder": str(tmp_path), "session": "over", "member": 0})
        assert "disk that all workers share" in outcome["failure"]
    assert [path.name for path in tmp_path.iterdir()] == ["scene.cym"]


@pytest.mark.slow
def test_the_slurm_recipe_makes_a_job_of_single_threaded_workers():
    jobqueue = pytest.importorskip("dask_jobqueue.slurm")
    page = (Path(__file__).parents[2] / "docs/guides/cluster.md").read_text(encoding="utf-8")
    (call,) = re.findall(r"cluster = (SLURMCluster\(.*?\n\))", page, flags=re.DOTALL)
    script = eval(call, {"SLURMCluster": jobqueue.SLURMJob}).job_script()
    assert all(words in script for words in ("--nthreads 1", "--nworkers 16", "PJRT_NPROC=1", "--lifetime"))
