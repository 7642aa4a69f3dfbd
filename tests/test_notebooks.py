"""The notebooks that ship stay small."""

import pytest
from manual import ROOT


@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda path: path.stem)
def test_a_notebook_is_saved_without_its_players(path):
    assert path.stat().st_size < 500_000, (
        "Clear the output of each cell that calls play(), and save it again."
    )
