import pytest
from stored_runs import SCENE, run_in

import cytojax as cj


@pytest.fixture(autouse=True)
def working_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "scene.cym").write_text(SCENE)


@pytest.fixture(scope="session")
def unbroken(tmp_path_factory):
    """The folder of one run of the scene that nothing disturbed."""
    folder = tmp_path_factory.mktemp("unbroken")
    run_in(folder)
    return folder


@pytest.fixture
def results(unbroken):
    return cj.open_results(unbroken / "run.zarr")
