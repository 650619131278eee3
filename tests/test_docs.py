"""The examples in README.md and docs/ run, in order, from a scratch copy of problems/.

A page's ``python`` blocks share one namespace. In a ``console`` block, each line that starts with
``$ certify`` must exit with 0, or with the N of a comment ``# exit status N``. Nothing else is run.
"""

import glob
import inspect
import re
import shlex
import shutil
from pathlib import Path

import pytest
import typer

import certify
from certify.cli.commands import app

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
# The examples of every other page count as slow.
FIRST_PAGES = ("README", "tutorial", "pruning", "problem-files")
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)

every_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def run_commands(block, command):
    for line in re.findall(r"^\$ certify\b(.*)$", block.replace("\\\n", " "), re.MULTILINE):
        words = shlex.split(line, comments=True)
        outcome = command(*(name for word in words for name in sorted(glob.glob(word)) or [word]))
        stated = re.search(r"#.*exit status (\d)", line)
        assert outcome.status == (int(stated[1]) if stated else 0), f"certify{line}\n{outcome.out}{outcome.err}"


@pytest.mark.parametrize(
    "page",
    [pytest.param(page, id=page.name, marks=[pytest.mark.slow] * (page.stem not in FIRST_PAGES)) for page in PAGES],
)
def test_the_examples_run(page, command):
    shutil.copytree(ROOT / "problems", "problems")
    text, namespace = page.read_text(encoding="utf-8"), {"__name__": "example"}
    for block in BLOCK.finditer(text):
        if block[1] == "python":
            lines_above = "\n" * text.count("\n", 0, block.start(2))
            exec(compile(lines_above + block[2], page, "exec"), namespace)
        elif block[1] == "console":
            run_commands(block[2], command)


def test_an_example_that_fails_is_noticed(command):
    run_commands("$ certify verify missing.json  # exit status 2", command)
    with pytest.raises(AssertionError, match="no such file"):
        run_commands("$ certify verify missing.json", command)


@every_page
def test_the_links_lead_to_files(page):
    prose = re.sub(r"`[^`\n]*`", "", BLOCK.sub("", page.read_text(encoding="utf-8")))
    targets = re.findall(r"\]\((?!\w+:)([\w./-]+\.\w+)(?:#[\w-]*)?\)", prose)
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_every_option_is_documented():
    text = "".join((ROOT / "docs" / name).read_text(encoding="utf-8") for name in ("commands.md", "sweeps.md"))
    for name, command in typer.main.get_group(app).commands.items():
        assert f"certify {name}" in text
        for option in (parameter for parameter in command.params if parameter.opts[0].startswith("--")):
            assert any(spelling in text for spelling in option.opts + option.secondary_opts), option.opts


def stated_defaults():
    section = (ROOT / "docs/commands.md").read_text(encoding="utf-8").split("### Defaults")[1].split("###")[0]
    rows = re.findall(r"^\| `(--[\w-]+)` \| (\S+) \| (.*) \|$", section, re.MULTILINE)
    return {(verb, option): value for option, value, verbs in rows for verb in re.findall(r"\w+", verbs)}


def test_the_stated_defaults_are_the_codes():
    def text(value):
        return value if isinstance(value, str) else f"{value:g}"

    in_python, in_shell = {}, {}
    solution = certify.solve("scalar", tau=0.1, steps=1)
    for verb in ("check", "enclose", "gain", "report", "solve", "stability", "study"):
        keywords = inspect.signature(getattr(certify, verb)).parameters
        for option in typer.main.get_group(app).commands[verb].params:
            key, default = (verb, option.opts[0]), getattr(keywords.get(key_of(option)), "default", None)
            if key == ("solve", "--prune-L"):  # Its keyword is None, so that an accuracy may choose it.
                default = solution.prune_L
            if type(default) in (int, float, str):
                in_python[key] = text(default)
                in_shell[key] = text(default if option.default is None else option.default)
    assert stated_defaults() == in_python == in_shell


def key_of(option):
    return option.opts[0].removeprefix("--").replace("-", "_")
