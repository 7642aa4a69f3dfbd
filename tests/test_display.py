"""Tables as text and as HTML, and progress bars."""

import dataclasses
import html.parser

import jax
import numpy as np
import pytest

from cytojax.display import Table, Tabular, progress_bar, shown

NAMES = ["<img src=x onerror=alert(1)>", "</table>&amp;", "$a$ and $b$", '"quoted" \\(x\\)']


@pytest.mark.parametrize(
    ("value", "text"),
    [
        (0.0751234, "0.07512"),
        (1e4, "10000"),
        (-0.0, "0"),
        (123456, "123456"),
        (True, "True"),
        (None, ""),
        ("two\nlines\x1b[31m", "two\\nlines\\x1b[31m"),
        (np.array([4.0, 2.5]), "[4, 2.5]"),
        (np.array([[1.0, np.nan], [-2, 3]]), "-2 to 3, shape (2, 2)"),
        (np.ones(5), "1, shape (5,)"),
        (np.zeros((0, 2)), "no values, shape (0, 2)"),
        ([[1], [2, 3]], "[[1], [2, 3]]"),
    ],
)
def test_a_value_is_shown_on_one_line(value, text):
    assert shown(value) == text


def test_a_traced_value_is_shown_by_its_shape():
    seen = []
    jax.jit(lambda x: seen.extend([shown(x), shown(x[0])]))(np.ones(2))
    assert seen == ["traced, shape (2,)", "traced"]


def test_a_class_prints_as_aligned_text():
    @dataclasses.dataclass(repr=False)
    class Rod(Tabular):
        length: float

        def __table__(self):
            return Table("Rod", ["name", "value", "unit"], [["length", self.length, "µm"]], ["Simulated."])

    assert str(Rod(2.0)) == repr(Rod(2.0)) == "Rod\n  name    value  unit\n  length  2      µm\nSimulated."
    assert ">µm</td>" in Rod(2.0)._repr_html_()


def test_a_long_table_says_what_it_leaves_out():
    assert Table("Many", [], [[i] for i in range(100)]).text().endswith("  59\n... and 40 more row(s)")


@pytest.mark.parametrize("name", NAMES)
def test_names_stay_text_in_html(name):
    tags, texts, parser = set(), [], html.parser.HTMLParser()
    parser.handle_starttag, parser.handle_data = lambda tag, _: tags.add(tag), texts.append
    parser.feed(Table(name, [name], [[name]], [name]).html())
    assert "".join(texts) == 4 * name
    assert tags <= {"div", "b", "table", "tr", "th", "td", "p", "span"}
    assert all(text.count("$") < 2 for text in texts)


@pytest.mark.parametrize("show", [False, True])
def test_a_bar_shows_only_when_asked(show, capsys):
    with progress_bar("Running", 10, "steps", show=show) as report:
        report(10, "loss 3")
    text = "".join(capsys.readouterr())
    assert all(part in text for part in ("Running", "10/10", "loss 3")) if show else not text
