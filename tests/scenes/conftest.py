import pytest

import cytojax as cj
from cytojax.scenes.build.plans import Plan


@pytest.fixture(autouse=True, scope="module")
def only_public_parts():
    """Python can do all that a scene can, so every part that any test here builds must be public."""
    make = Plan.part

    def checked(plan, *numbers):
        part = make(plan, *numbers)
        name = type(part).__name__
        assert name in cj.__all__ and getattr(cj, name) is type(part)
        return part

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Plan, "part", checked)
        yield
