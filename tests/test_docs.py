"""The manual says what the code does."""

import re
from pathlib import Path

import numpy as np
from events import run_events

import cytojax as cj

ROOT = Path(__file__).resolve().parents[1]


def blocks(page):
    return re.findall(r"```python\n(.*?)```", (ROOT / page).read_text(encoding="utf-8"), flags=re.DOTALL)


def test_the_api_page_lists_every_public_name():
    listed = set(re.findall(r"`(\w+)", (ROOT / "docs/api.md").read_text(encoding="utf-8")))
    assert set(cj.__all__) - listed == set()
    assert all(callable(getattr(cj, name)) for name in cj.__all__)


def test_a_users_own_forces_and_shape_come_to_rest_in_balance():
    names = {}
    exec("\n".join(blocks("docs/extending.md")), names)
    rest = names["rest"]
    trapped, towed = rest["trapped:points"][0, 0], rest["towed:points"][0, 0]
    span = towed - trapped
    np.testing.assert_allclose(span[0] * (span @ span), 2, rtol=1e-5)
    np.testing.assert_allclose(
        160 * trapped * np.exp(-2 * trapped @ trapped), span * (span @ span), atol=1e-4
    )
    np.testing.assert_allclose(towed[1], 0.8 - 0.2 + (5 - span[1] * (span @ span)) / 1000, rtol=1e-5)


def test_the_systems_on_the_kinetics_page_build_and_a_users_own_rules_act():
    names = {}
    exec("\n".join(blocks("docs/kinetics.md")), names)
    own = names["own"].set({"catch:off_rate": 0, "tips:rate": 0})
    parts = run_events(own, 100, lambda parts: None)[1]
    np.testing.assert_allclose(parts["microtubule"].length, 3.03)
    assert parts["anchors"].fiber.tolist() == [[0, -1]]


def test_the_demo_sample_gives_its_rigidity():
    fit = cj.fit_rigidity(cj.read_traces(ROOT / "examples/simulated_actin.csv"), temperature="25C")
    assert fit.rigidity.low < 0.075 < fit.rigidity.high < 1.4 * fit.rigidity.low
