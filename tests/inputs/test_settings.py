import pytest
from pydantic import ValidationError

from knotwise.config.input import InputSettings


@pytest.mark.parametrize(
    ("key", "given", "expected"),
    [
        ("frequency", "Monthly", "1mo"),
        ("frequency", "1D", "1d"),
        ("frequency", 0.25, "0.25"),
        ("delimiter", "TAB", "\t"),
        ("timezone", "utc", "UTC"),
    ],
)
def test_spellings_of_a_setting(key, given, expected):
    assert getattr(InputSettings(**{key: given}), key) == expected


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"frequency": "1M"}, "not a frequency"),
        ({"frequency": "0d"}, "not a frequency"),
        ({"frequency": 0}, "not a frequency"),
        ({"encoding": "ansi-ish"}, "not an encoding"),
        ({"encoding": "base64"}, "not an encoding"),
        ({"delimiter": ";;"}, "one character"),
        ({"replace": ["<1"]}, "equals sign"),
        ({"time_format": "dd.mm.yyyy"}, "pattern"),
        ({"timezone": "Berlin"}, "not a time zone"),
        ({"id": "time"}, "named twice"),
        ({"value": []}, "at least one"),
    ],
)
def test_settings_that_cannot_work(keys, cause):
    with pytest.raises(ValidationError, match=cause):
        InputSettings(**keys)
