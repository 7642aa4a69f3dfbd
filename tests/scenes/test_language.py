"""Every way of writing a scene gives the same commands."""

import codecs
import collections

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scene_helpers import AS_IS, BASE, load, made, world_of

import cytojax as cj
from cytojax.scenes.language.problems import Where
from cytojax.scenes.language.syntax import Text, settings
from cytojax.scenes.load import scene_from_text
from cytojax.scenes.scene import Edit, Report, Run


def parsed(text):
    return {(key, index): value.text for key, index, value in settings(Text(text, Where("", 1)))}


def classes_of(scene):
    last = [operation for operation in scene.operations() if isinstance(operation, Edit)][-1]
    return last.apply.args[1].classes


def runs(text):
    return [(run.steps, run.frames, run.solve) for run in load(text).operations() if isinstance(run, Run)]


def test_tuples_have_gaps_blocks_indices_and_may_go_on_after_a_comma():
    assert parsed('a = 1,,(b = 2, 3; c = 4)\n d[1] = 5 6,\n 7\n e =\n { f = 8 }\n g =\n h = "x, y"') == {
        ("a", 0): "1",
        ("a", 2): "b = 2, 3; c = 4",
        ("d", 1): "5 6",
        ("d", 2): "7",
        ("e", 0): " f = 8 ",
        ("h", 0): "x, y",
    }


@given(
    st.dictionaries(
        st.from_regex("[a-z]{1,6}", fullmatch=True), st.lists(st.integers(), min_size=1, max_size=4)
    ),
    st.sampled_from([";", "\n", " ;\n\n"]),
    st.sampled_from(["", " ", "\t"]),
)
def test_spacing_and_separators_do_not_matter(values, separator, space):
    text = separator.join(
        f"{space}{key}{space}={f'{space},'.join(map(str, row))}" for key, row in values.items()
    )
    assert parsed(text) == {(key, i): str(x) for key, row in values.items() for i, x in enumerate(row)}


@pytest.mark.parametrize("comment", ["% new rod {", "%{ new rod { } \n }", "/* new rod\n */", "// new rod"])
def test_comments_hide_commands_and_keep_the_lines(comment):
    assert len(made(f"{comment}\nnew rod {comment}").fibers) == 1
    with pytest.raises(cj.InputError, match=f"line {(BASE + comment).count(chr(10)) + 2}: `oops`"):
        load(f"{comment}\noops")


def test_every_spelling_of_run():
    text = """run 5 system { nb_frames = 2 }; run system { nb_steps = 6; solve = 0 }
        run simul * { nb_steps = 7 }; run 8 all simul; run system { duration = 0.09 }; run system"""
    assert runs(text) == [(5, 2, True), (6, 0, False), (7, 0, True), (8, 0, True), (9, 0, True), (1, 0, True)]


@given(st.integers(0, 4), st.integers(0, 4))
def test_total_steps_is_that_of_the_unrolled_runs(outer, inner):
    text = f"""repeat {outer} {{ run system {{ duration = 1 }}
        repeat {inner} {{ run 3 system; change system {{ time_step = 0.5 }} }} }}"""
    assert load(text).total_steps == sum(steps for steps, *_ in runs(text))
    assert len(runs(text)) == outer * (1 + inner)


def test_operations_are_lazy_and_edits_stand_only_where_something_changes():
    operations = load(
        "new rod; repeat 1000000 { run 1 system; report fiber a.txt; change rod { rigidity = 1 } }"
    ).operations()
    assert [type(next(operations)) for _ in range(6)] == [Edit, Run, Report, Edit, Run, Report]
    assert [
        type(o)
        for o in load(
            "run 1 system; change rod display { a = 1 }; run 1 system; end; run 1 system"
        ).operations()
    ] == [Edit, Run, Run]


@pytest.mark.parametrize(
    "change",
    [
        "change rod { rigidity = 7 }",
        "set rod { rigidity = 7 }",
        "set rod rigidity { 7 }",
        "change fiber rod { rigidity = 7 }",
        "change all fiber { rigidity = 7 }",
        "change fiber * { rigidity = 7 }",
        "change fiber:rigidity rod ( 7 )",
    ],
)
def test_every_spelling_of_change(change):
    rod = classes_of(load(change))["rod"]
    assert (rod["rigidity"], rod["segmentation"]) == (7, 1)


def test_aliases_meet_and_defaults_are_cytosims():
    classes = classes_of(load("change grip { binding_range = 0.2; unbinding[1] = 4 }; set hand bare { }"))
    keys = ("binding_rate", "binding_range", "unbinding_rate", "unbinding_force")
    assert [classes["grip"][key] for key in keys] == [10, 0.2, 0.5, 4]
    assert [classes["bare"][key] for key in keys] == [0, 0, 0, np.inf]


def test_for_computes_its_brackets():
    world = made(f"for N=1:2:6 {{ new [N] rod {{ length = [-1 + 2 * (N + 1)^2 / 4]; {AS_IS} }} }}")
    assert [fiber.length for fiber in world.fibers.values()] == [1] + 3 * [7] + 5 * [17]


def test_dim_comes_from_the_argument_then_the_scene():
    in_3d = BASE.replace("viscosity", "dim = 3; random_seed = 7; viscosity")
    assert (load("").dim, scene_from_text(in_3d).dim, scene_from_text(in_3d, dim=2).dim) == (2, 3, 2)
    assert (load("").seed, scene_from_text(in_3d).seed) == (None, 7)


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encode",
    [
        *(
            lambda text, name=name: text.encode(name)
            for name in ("utf-8-sig", "latin-1", "utf-16", "utf-16-le", "utf-16-be", "utf-32")
        ),
        lambda text: codecs.BOM_UTF16_BE + text.encode("utf-16-be"),
        lambda text: codecs.BOM_UTF8 + text.encode("latin-1"),
    ],
)
def test_encodings_and_line_ends_give_the_same_objects(tmp_path, encode, newline):
    text = f"% 5 µm, café \x85 new rod\n{BASE}new 3 rod\n{{\n length\xa0= 2, 1 % ±1\n}}\nrun 4 system\n"
    (path := tmp_path / "scene.cym").write_bytes(encode(text.replace("\n", newline)))
    scene = cj.load_scene(path, strict=True)
    np.testing.assert_array_equal(world_of(scene).points(), world_of(scene_from_text(text)).points())
    assert list(scene.operations())[-1] == Run(4, 0, True, text.count("\n"))


def test_other_files_are_read_once_and_kept(tmp_path):
    (tmp_path / "base.cym").write_text(
        BASE.replace("sphere }", "polygon }").replace("radius = 5", "file = l.txt")
    )
    (tmp_path / "l.txt").write_text("% corners\n1 1\n3 1\n3 2\n")
    (tmp_path / "scene.cym").write_text("read base.cym\nread ../absent { required = 0 }\nnew 50 post")
    scene = cj.load_scene(tmp_path / "scene.cym")
    x, y = world_of(scene_from_text(scene.text, files=scene.files)).molecules("post", 1).position.T
    assert len(x) == 50 and ((y > 1) & (x < 3) & (y < (x + 1) / 2)).all()


def test_events_come_at_their_rate_or_interval_and_leave_the_frames_where_they_were():
    scene = load(
        """new event { rate = 20; code = ( report fiber random.txt ) }
        new event { interval = 0.25; code = ( report fiber regular.txt ); mark = 1 }
        new event { time = 0.07; code = ( report fiber once.txt ) }
        run 5000 system { nb_frames = 7 }; delete event { mark = 1 }; run 5000 system"""
    )
    step, frames, reports = 0, [], collections.defaultdict(list)
    for operation in scene.operations():
        if isinstance(operation, Run):
            step += operation.steps
            frames += [step] * operation.frames
        elif isinstance(operation, Report):
            reports[operation.file.stem].append(step)
    assert (step, frames) == (scene.total_steps, [5000 * number // 7 for number in range(8)])
    assert (reports["regular"], reports["once"]) == (list(range(25, 5001, 25)), [7])
    assert len(reports["random"]) == pytest.approx(2000, abs=150)
    assert np.diff(reports["random"]).std() == pytest.approx(5, rel=0.15)


def test_a_scene_shows_its_settings_and_classes_and_keeps_its_name_as_text():
    text = "set simul s { time_step = 1; random_seed = 7 }; set fiber rod { rigidity = 1 }; run 5 s"
    scene = scene_from_text(text, "<i>.cym", dim=3)
    title, _, row = repr(scene).splitlines()
    assert title == "Scene <i>.cym: 3D, 5 steps, plain noise, seed 7" and row.split() == ["rod", "fiber"]
    assert "&lt;i&gt;.cym" in scene._repr_html_()
