import numpy as np
import pytest

from cytojax.errors import InputError
from cytojax.traces.units import parse_length, parse_temperature, parse_time


@pytest.mark.parametrize(
    ("parse", "expected", "spellings"),
    [
        (
            parse_length,
            0.107,
            ["107nm", " 107 NM", "0.107µm", "0.107\u03bcm", "0,107 microns", "1.07e-7m", 0.107],
        ),
        (parse_time, 30.0, ["30s", "30000 ms", ".5min", "30 seconds", 30, np.float32(30), np.array(30.0)]),
        (parse_temperature, 298.15, ["25C", "25°C", "25 ° c", "25℃", "25ºC", "298.15K", 298.15]),
    ],
)
def test_spellings_agree(parse, expected, spellings):
    assert [parse(spelling) for spelling in spellings] == pytest.approx([expected] * len(spellings))


@pytest.mark.parametrize(
    ("parse", "value", "cause"),
    [
        (parse_length, "107", "has no unit.*107nm"),
        (parse_length, "107s", "not known"),
        (parse_length, "1,070nm", "decimals or thousands"),
        (parse_length, "0nm", "greater than zero"),
        (parse_length, float("nan"), "finite"),
        (parse_length, True, "not a number"),
        (parse_time, "1e999s", "finite"),
        (parse_time, "5m", "not known"),
        (parse_time, "fast", "not a number"),
        (parse_temperature, "25", "has no unit.*25C"),
        (parse_temperature, 25, "means 25 K"),
        (parse_temperature, "298C", "means 571.15 K"),
    ],
)
def test_doubtful_values_are_refused_by_name(parse, value, cause):
    with pytest.raises(InputError, match=f"^setting: .*{cause}"):
        parse(value, "setting")


def test_a_time_may_be_zero_where_that_is_allowed():
    assert parse_time("0ms", allow_zero=True) == 0
