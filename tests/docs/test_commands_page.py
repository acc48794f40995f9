"""docs/reference/commands.md against the three programs, and what it promises of every command."""

import argparse
import importlib
import re
import shlex

import pytest

import edgepv.cli
import edgepv_ota.cli
import edgepv_training.cli
from tests.support.manual import anchor, listed, page, sections

PROGRAMS = {"edgepv": edgepv.cli, "edgepv-train": edgepv_training.cli, "edgepv-ota": edgepv_ota.cli}
COMMANDS = [f"{name} {command}" for name, cli in PROGRAMS.items() for command in cli._COMMANDS]
READ_NO_FILE = {"edgepv demo", "edgepv init", "edgepv-ota init", "edgepv-train fleet simulate"}
SECTIONS = sections(page("reference/commands.md"))
DOCUMENTED = {
    re.match(r"`(edgepv-train fleet \S+|\S+ [a-z-]+)", heading)[1]: text
    for heading, text in SECTIONS.items()
    if heading.startswith("`")
}


def parser_of(command):
    program, _, name = command.partition(" ")
    module = importlib.import_module(PROGRAMS[program]._COMMANDS[name][0])
    parser = argparse.ArgumentParser(command, add_help=False, allow_abbrev=False)
    module.add_arguments(parser)
    return parser


def options(parser):
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            yield from (each for inner in action.choices.values() for each in options(inner))
        elif action.option_strings and action.dest != "help":
            yield action


def call(command, *words):
    program, *name = command.split()
    try:
        return PROGRAMS[program].main([*name, *words])
    except SystemExit as end:
        return end.code


def test_every_command_is_listed():
    assert sorted(DOCUMENTED) == sorted(COMMANDS)


@pytest.mark.parametrize("command", COMMANDS)
def test_every_flag_is_listed(command):
    text = DOCUMENTED[command]
    shared = [body for heading, body in SECTIONS.items() if f"(#{anchor(heading)})" in text]
    documented = {word.split()[0] for word in listed("".join([text, *shared]))}
    assert documented == {action.option_strings[-1] for action in options(parser_of(command))}


@pytest.mark.parametrize("command", COMMANDS)
def test_help_has_examples_that_parse(command, capsys):
    assert call(command, "--help") == 0
    text = capsys.readouterr().out.replace("\\\n", "")
    examples = re.findall(rf"^  {command}\b(.*)", text, re.MULTILINE)
    assert examples
    for example in examples:
        parser_of(command).parse_args(shlex.split(example, comments=True))


@pytest.mark.parametrize("command", sorted(set(COMMANDS) - READ_NO_FILE))
def test_missing_input_is_named_briefly_with_status_2(command, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    words = ["list", "--site", "absent"]
    if command != "edgepv model":
        needed = [a for a in parser_of(command)._actions if a.required or not a.option_strings]
        words = [word for action in needed for word in (*action.option_strings[-1:], "absent")]
    assert call(command, *words) == 2
    out, error = capsys.readouterr()
    assert out == "" and "absent" in error and len(error.splitlines()) <= 2
