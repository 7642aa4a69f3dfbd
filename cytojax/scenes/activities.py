"""The further keys that each `activity` gives a class, with Cytosim's defaults."""

from math import inf

from cytojax.scenes import values as v
from cytojax.scenes.keywords import END, ENDS, Key, at_both_ends, ignored
from cytojax.scenes.options import REQUIRED
from cytojax.scenes.problems import unsupported
from cytojax.scenes.syntax import Text
from cytojax.scenes.values import choice, switched_off


def _only_infinite(value: Text) -> None:
    if v.non_negative_or_infinite(value) < inf:
        raise unsupported(value.where, f"A finite `{value.key}`")


_GROWTH = [
    *at_both_ends("growing_speed", v.number, 0.0),
    *at_both_ends("growing_force", v.positive_or_infinite, inf),
    *at_both_ends("growing_off_speed", v.number, 0.0),
    *at_both_ends("shrinking_speed", v.non_positive, 0.0),
]
_REBIRTH = at_both_ends("rebirth_rate", v.non_negative_or_infinite, 0.0)
_MOTOR = [
    Key("unloaded_speed", v.number, 0.0),
    Key("stall_force", v.positive_or_infinite, REQUIRED),
    Key("limit_speed", choice({"1 on yes true": True}, "0 off no false"), True),
]

# The first word of each activity is its name here, and the first activity of a kind is the default.
ACTIVITIES: dict[str, dict[str, list[Key]]] = {
    "fiber": {
        "none": [],
        "grow": [
            *_GROWTH,
            *at_both_ends("shrink_outside", switched_off("shrinking outside the space"), None),
            Key("divide", _only_infinite),
        ],
        "classic": [
            *_GROWTH,
            *_REBIRTH,
            *at_both_ends("catastrophe_rate", v.non_negative, 0.0),
            *at_both_ends("catastrophe_rate_stalled", v.non_negative, 0.0),
            *at_both_ends("rescue_rate", v.non_negative_or_infinite, 0.0),
            *at_both_ends("shrinking_force", _only_infinite, None),
        ],
        "dynamic": [
            *_GROWTH,
            *_REBIRTH,
            Key("unit_length", v.positive, 0.008),
            *at_both_ends("hydrolysis_rate", v.non_negative, 0.0),
            *at_both_ends("unhydrolyzed_prob", switched_off("rescue at unhydrolysed units"), None),
        ],
        "treadmill": _GROWTH,
    },
    "hand": {
        "bind none": [],
        "move motor": _MOTOR,
        "nucleate": [
            Key("nucleation_rate", v.non_negative_or_infinite, 0.0, "nucleate nucleation_rate rate"),
            Key("fibers", v.verbatim, REQUIRED, "nucleate[1] fiber fibers"),
            Key("fiber_spec", v.verbatim, None, "nucleate[2] fiber[1] fibers[1] spec"),
            Key("hold_end", END, "minus_end"),
            Key("track_end", choice(ENDS)),
            Key("addictive", switched_off("a fiber that shrinks when its nucleator lets go")),
            Key(
                "branch_angle", switched_off("an angle of nucleation"), None, "branch_angle nucleation_angle"
            ),
            Key(
                "branch_direction",
                choice(
                    {
                        "parallel off none specified": "parallel",
                        "antiparallel": "antiparallel",
                        "random": "random",
                    },
                    "mostly_parallel",
                ),
                "parallel",
                "branch_direction specificity",
            ),
            Key("nucleation_limit", switched_off("a limit to nucleation")),
        ],
        "slide": [
            Key("mobility", v.non_negative, 0.0),
            Key("diffusion", v.non_negative),
            *ignored("stiffness"),
        ],
        "track": [Key("track_end", choice(ENDS)), Key("bind_only_growing_end", v.boolean, False)],
    },
    "single": {"diffuse": [], "fixed": []},
    "couple": {
        "diffuse": [],
        "crosslink": [],
        "bridge": [],
        "slide": [],
        "fork": [
            Key("angular_stiffness", v.non_negative, 0.0, "angular_stiffness torque"),
            Key("angle", v.number, 0.0, "angle torque[1]"),
            Key("flip", v.boolean, True),
        ],
    },
}
REFUSED_ACTIVITIES = {
    "fiber": "tubule",
    "hand": "cut chew digit walk kinesin dynein myosin mighty act regulate rescue",
    "single": "",
    "couple": "duo",
}
