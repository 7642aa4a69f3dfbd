"""The player, as a user handles it in Chromium, and what it makes of large runs and bad input.

Chromium is looked for in the setting CYTOJAX_CHROMIUM, and then on the PATH.
"""

import io
import os
import re
import shutil
from pathlib import Path

import jax
import numpy as np
import pytest
from PIL import Image
from stored_runs import run_in

import cytojax as cj
from cytojax.plot.player import thinning

RELEASED = Path(__file__).parents[1] / "released"
NAMES = ["</script><img src=x onerror=alert(1)>", "<b>&amp;</b> %{x} $a$ $run", "\"'\\u0041 <!-- µ"]
QUIET = (
    "--disable-quic --no-first-run --disable-background-networking --disable-component-update --disable-sync"
)


def drifting(dim, frames=11, names=("rod", "ball", "lawn"), fibers=1, motors=5):
    """A solution made by hand, in which 2 µm fibers along x move along y, at 1 µm/s for 1 s."""
    rod, ball, lawn = names
    rng, origin = np.random.default_rng(0), np.zeros(dim)
    parts = {
        "cell": cj.SphereShape(3),
        rod: cj.Fibers.straight(length=2, rigidity=1, position=np.zeros((fibers, dim))),
        ball: cj.Spheres(radius=0.4, position=origin - 1.2),
        "hand": cj.Hand(binding_rate=1, binding_range=0.1, unbinding_rate=0),
        lawn: cj.Singles.grafted("hand", rng.uniform(-1.5, 1.5, (motors, dim)), stiffness=1),
    }
    system = cj.System(parts, time_step=0.1, viscosity=1)
    values = {key: np.repeat(np.asarray(value)[None], frames, 0) for key, value in system.frame().items()}
    values["time"] = np.linspace(0, 1, frames)
    values[f"{rod}:points"][..., 1] += values["time"][:, None, None]
    return cj.Solution(values, system, {}, system.status)


@pytest.fixture(scope="module")
def browser():
    names = filter(
        None, (os.environ.get("CYTOJAX_CHROMIUM"), "chromium", "chromium-browser", "google-chrome")
    )
    if (program := next(filter(None, map(shutil.which, names)), None)) is None:
        give_up = pytest.fail if os.environ.get("CYTOJAX_REQUIRE_BROWSER") else pytest.skip
        give_up("Chromium is not on the PATH, nor named by CYTOJAX_CHROMIUM")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        # With no graphics card, WebGL is drawn in software.
        flags = [*QUIET.split(), "--enable-unsafe-swiftshader"]
        yield playwright.chromium.launch(executable_path=program, args=flags)


@pytest.fixture
def opened(browser):
    """Opens a file with the network off. Any request, dialog or error fails the test."""
    context, problems = browser.new_context(offline=True, viewport={"width": 800, "height": 700}), []
    context.set_default_timeout(120_000)

    def open_file(path, within=None):
        page = context.new_page()
        page.on(
            "request", lambda r: r.url.startswith((path.as_uri(), "data:", "blob:")) or problems.append(r)
        )
        page.on("console", lambda message: message.type == "error" and problems.append(message.text))
        page.on("pageerror", lambda error: problems.append(error))
        page.on("dialog", lambda dialog: (problems.append(dialog.message), dialog.dismiss()))
        page.goto(path.as_uri())
        view = page.frame_locator(within) if within else page
        view.locator("body.ready").wait_for()
        return view

    yield open_file
    context.close()
    assert not problems


def go_to(view, frame, caption):
    view.locator("#slider").fill(str(frame))
    view.get_by_text(caption, exact=True).wait_for()


def fiber_on_screen(view):
    """The blue pixels, which are the fiber, in µm by the scale bar, from the middle of the picture."""
    pixels = np.asarray(Image.open(io.BytesIO(view.locator("#plot").screenshot())).convert("RGB"), int)
    rows, columns = np.nonzero(pixels[..., 2] - pixels[..., 0] > 40)
    number, unit = view.locator("#length").inner_text().split()
    scale = float(number) * {"µm": 1, "nm": 1e-3}[unit] / view.locator("#bar").bounding_box()["width"]
    return scale * (np.c_[columns, -rows] - np.array([0.5, -0.5]) * pixels.shape[1::-1])


def play_round(page):
    """Play until the last frame has been shown and the run has started again, and then pause."""
    page.get_by_role("button", name="Play", exact=True).click()
    for caption in ("t = 1.0 s", "t = 0.1 s"):
        page.wait_for_function(
            "caption => document.getElementById('time').textContent == caption", arg=caption
        )
    page.get_by_role("button", name="Pause").click()


def drag(page, start, end):
    """At the page's own pace. Plotly's 3D camera follows the mouse only as frames are drawn."""

    def let_it_draw():
        page.evaluate("async () => { for (let i = 0; i < 3; i++) await new Promise(requestAnimationFrame) }")

    page.mouse.move(*start)
    page.mouse.down()
    for point in np.linspace(start, end, 5):
        page.mouse.move(*point)
        let_it_draw()
    page.mouse.up()
    let_it_draw()


@pytest.mark.slow
@pytest.mark.parametrize("motors", [5, 2000], ids=["svg", "webgl"])
def test_in_2d_the_slider_moves_the_fiber_and_the_zoom_outlasts_playing(opened, tmp_path, motors):
    page = opened(cj.play(drifting(2, motors=motors)).save(tmp_path / "run.html"))
    start = fiber_on_screen(page)
    assert np.ptp(start[:, 0]) == pytest.approx(2, abs=0.06)
    go_to(page, 10, "t = 1.0 s")
    np.testing.assert_allclose(fiber_on_screen(page).max(0) - start.max(0), [0, 1], atol=0.03)

    def width():
        return np.ptp(page.evaluate("document.getElementById('plot').layout.xaxis.range"))

    whole = width()
    drag(page, (230, 200), (620, 470))
    page.wait_for_function("document.getElementById('length').textContent == '500 nm'")
    zoomed = width()
    play_round(page)
    go_to(page, 0, "t = 0.0 s")
    assert width() == zoomed < 0.6 * whole
    assert np.ptp(fiber_on_screen(page)[:, 0]) == pytest.approx(2, abs=0.06)
    page.get_by_label("rod").uncheck()
    assert not len(fiber_on_screen(page))


@pytest.mark.slow
def test_in_3d_the_rotation_and_the_zoom_outlast_playing(opened, tmp_path):
    page = opened(cj.play(drifting(3), angles=(60, 0)).save(tmp_path / "run.html"))
    start, arrows = fiber_on_screen(page), page.locator("#directions").inner_html()
    assert np.ptp(start[:, 0]) == pytest.approx(2 * np.cos(np.radians(60)), abs=0.08)
    bar = page.locator("#bar").get_attribute("style")
    # How far a drag turns the view depends on the frame rate, so drag until the fiber is seen from its side.
    for _ in range(15):
        drag(page, (350, 300), (365, 300))
        page.wait_for_timeout(300)
        if np.ptp(fiber_on_screen(page)[:, 0]) > 1.5:
            break
    page.mouse.wheel(0, -300)
    page.wait_for_function("old => document.getElementById('bar').getAttribute('style') != old", arg=bar)
    page.wait_for_timeout(500)
    turned = fiber_on_screen(page)
    assert np.ptp(turned[:, 0]) > 1.3 and page.locator("#directions").inner_html() != arrows
    eye = page.evaluate("document.getElementById('plot').layout.scene.camera.eye")
    assert np.ptp(turned[:, 0]) == pytest.approx(2 * abs(eye["y"]) / np.hypot(eye["x"], eye["y"]), abs=0.08)
    play_round(page)
    go_to(page, 0, "t = 0.0 s")
    after = fiber_on_screen(page)
    np.testing.assert_allclose([after.min(0), after.max(0)], [turned.min(0), turned.max(0)], atol=0.03)


@pytest.mark.slow
def test_in_a_notebooks_output_it_plays_names_stay_text_and_thinning_is_told(opened, tmp_path, monkeypatch):
    monkeypatch.setitem(thinning.MOST_POINTS, "molecule", 2)
    monkeypatch.setattr(thinning, "MOST_FRAMES", 6)
    output = cj.play(drifting(2, names=NAMES))._repr_html_()
    (path := tmp_path / "cell.html").write_text(f'<meta charset="utf-8">{output}', encoding="utf-8")
    cell = opened(path, within="iframe")
    assert cell.locator("#legend label").all_text_contents() == NAMES
    assert not cell.locator("img, b").count()
    notes = cell.locator("#notes").text_content()
    assert "6 of its 11 frames" in notes and f"Of {NAMES[2]}, one molecule in 3 is shown." in notes
    go_to(cell, 1, "t = 0.2 s")


def test_a_large_run_is_thinned_to_its_budget_and_keeps_its_ends(monkeypatch, tmp_path):
    monkeypatch.setattr(thinning, "MOST_NUMBERS", 20_000)
    monkeypatch.setitem(thinning.MOST_POINTS, "fiber", 250)
    small = cj.play(drifting(2, frames=2)).save(tmp_path / "small.html").stat().st_size
    player = cj.play(drifting(2, frames=1000, fibers=200))
    assert (player.frames[0], player.frames[-1]) == (0, 999) and 20 < len(player.frames) < 30
    assert "Of rod, one fiber in 4 is shown." in player.notes and "of its 1000 frames" in repr(player)
    assert player.save(tmp_path / "large.html").stat().st_size - small < 6 * 20_000


def test_a_store_plays_from_its_path_or_its_dataset(tmp_path):
    results = run_in(tmp_path, ensemble=2, jobs=1)
    pages = [cj.play(run, member=1)._repr_html_() for run in (tmp_path / "run.zarr", results)]
    assert len({*pages, cj.play(results)._repr_html_()}) == 2
    assert len(cj.play(results.isel(frame=slice(10, 20)), every=2).frames) == 5
    with pytest.raises(cj.InputError, match="member="):
        cj.play(results.isel(member=0))


@pytest.mark.parametrize("ending", [".png", ".gif", ".html"])
def test_a_store_that_did_not_reach_its_end_is_shown_with_a_note(ending, tmp_path):
    shutil.unpack_archive(RELEASED / "strip.zip", tmp_path)
    shown = cj.render(tmp_path / "run.zarr", tmp_path / f"run{ending}")
    assert shown.frames and sum("did not reach its end" in note for note in shown.notes) == 1


def test_a_picture_of_a_dataset_is_named_after_its_store(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.unpack_archive(RELEASED / "strip.zip")
    assert cj.render(cj.open_results(Path("run.zarr").rename("strip.zarr"))).path == Path("strip.png")


def test_a_member_of_an_ensemble_plays_up_to_its_failure():
    run = drifting(2)
    stuck = jax.tree.map(lambda rows: rows[np.minimum(np.arange(11), 3)], run.frames)
    failed = cj.Solution(stuck, run.system, {}, run.result + cj.Status.NOT_FINITE.value)
    both = jax.tree.map(lambda *leaves: np.stack(leaves), run, failed)
    assert "set save_every" in repr(cj.play(drifting(2, frames=2)))
    assert len(cj.play(both).frames) == 11 and not cj.play(both).notes
    assert cj.play(both, member=1).frames == [0, 1, 2, 3] and "did not reach" in repr(cj.play(both, member=1))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda run: cj.play(run.system), "use draw()"),
        (lambda run: cj.play("missing.zarr"), "There is no missing.zarr"),
        (lambda run: cj.play(run, member=1), "no member 1"),
        (lambda run: cj.play(run, member=-1), "member must be"),
        (lambda run: cj.play(run, every=0), "every must be"),
        (lambda run: cj.play(run, fps=np.nan), "`fps` must be"),
        (lambda run: cj.play(run, angles=(0, 90)), "is for 3D"),
        (lambda run: cj.play(cj.Solution(run.frames["time"], run.system, {}, run.result)), "`observe`"),
        (lambda run: cj.play(run).save("run.txt"), "must end in one of .html"),
        (lambda run: cj.play(run).save("mine.html"), "already exists"),
        (lambda run: cj.render(run, "mine.html"), "already exists"),
        (lambda run: cj.render(run, "run.html", frame=0), "is for a picture"),
        (lambda run: cj.render(run, "run.png", frame=1.0), "frames 0 to 10"),
    ],
)
def test_a_mistake_is_refused_and_no_file_is_touched(call, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (mine := tmp_path / "mine.html").write_text("mine")
    with pytest.raises(cj.InputError, match=re.escape(message)):
        call(drifting(2))
    assert list(tmp_path.iterdir()) == [mine] and mine.read_text() == "mine"
