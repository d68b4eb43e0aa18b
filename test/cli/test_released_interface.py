"""What a program written against version 0.1.0 uses, in Python and on the command line, is there."""

import inspect
import json
import re

import pytest

import calib_ros
from support import ROOT, command

RELEASED = json.loads((ROOT / "test/formats/surface-0.1.0.json").read_text())


@pytest.mark.parametrize("name", RELEASED["python"])
def test_a_released_call_still_binds_and_keeps_its_defaults(name):
    """A released parameter reads ``name=default``, after * if it is passed by keyword alone."""
    parameters = inspect.signature(getattr(calib_ros, name)).parameters
    by_place = [p.name for p in parameters.values() if p.kind == p.POSITIONAL_OR_KEYWORD]
    takes_any = any(p.kind == p.VAR_KEYWORD for p in parameters.values())
    required = set()
    for place, released in enumerate(RELEASED["python"][name]):
        word, _, default = released.lstrip("*").partition("=")
        if released.startswith("**"):
            shared = RELEASED["python"]["calibrate_hand_eye"][3:]
            assert takes_any or {re.findall(r"\w+", item)[0] for item in shared} <= set(parameters)
            continue
        assert word in parameters
        assert released.startswith("*") or by_place[place] == word
        if (name, word) == ("Result", "version"):  # A result names the release that made it.
            assert parameters[word].default == calib_ros.__version__
        elif default:
            assert repr(parameters[word].default) == default
        else:
            required.add(word)
    needed = {
        p.name for p in parameters.values() if p.default is p.empty and p.kind != p.VAR_KEYWORD
    }
    assert needed <= required
    assert name in calib_ros.__all__


@pytest.mark.parametrize("name", RELEASED["classes"])
def test_a_released_class_keeps_its_members(name):
    assert set(RELEASED["classes"][name]) <= set(dir(getattr(calib_ros, name)))
    assert issubclass(calib_ros.CalibrationError, ValueError)


@pytest.mark.parametrize("name", RELEASED["commands"])
def test_a_released_command_keeps_its_flags_and_their_choices(capsys, name):
    """Each flag has its choices, or else whether it takes a value."""
    status, text, _ = command(capsys, name, "--help")
    assert status == 0
    for flag, value in RELEASED["commands"][name].items():
        usage = re.search(rf"^ +{flag}( \S+)?(  |$)", text, re.MULTILINE)
        assert usage, flag
        assert bool(usage[1]) == bool(value), flag
        for choice in value if isinstance(value, list) else ():
            # A value that the flag refuses ends the parsing with 2, before --help is reached.
            assert command(capsys, name, flag, choice, "--help")[0] == 0, (flag, choice)
