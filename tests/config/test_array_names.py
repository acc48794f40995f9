import pytest

from edgepv.core.errors import InputError
from edgepv.core.site import Array


@pytest.mark.parametrize(
    "name", ["\U0001f468\u200d\U0001f33e barn", "بام\u200cشرقی", "toit\u00a0sud"]
)
def test_joined_emoji_and_special_spaces_are_text(name):
    assert Array(1, name=name).name == name


@pytest.mark.parametrize(
    ("name", "cause"),
    [("a\nb", r"U\+000A"), ("a\u202eb", r"U\+202E"), ("a" * 65, "has 65"), ("", "has 0")],
)
def test_a_refusal_names_its_cause(name, cause):
    with pytest.raises(InputError, match=cause):
        Array(1, name=name)
