"""Every public name has a full docstring. Its examples run, in an empty folder, and print what they show."""

import dataclasses
import doctest
import inspect
import re
from importlib import import_module
from pathlib import Path

import pytest

import certify

PACKAGE = Path(certify.__file__).parent
MODULES = [
    ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(".__init__")
    for path in sorted(PACKAGE.rglob("*.py"))
    if ">>> " in path.read_text(encoding="utf-8")
]


@pytest.mark.parametrize("name", MODULES)
@pytest.mark.slow
def test_the_examples_run(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    failed, attempted = doctest.testmod(import_module(name), optionflags=doctest.ELLIPSIS)
    assert failed == 0 < attempted


def sections(documented):
    _, *parts = re.split(r"^(\w[\w ]*)\n-{3,}\n", inspect.getdoc(documented) or "", flags=re.MULTILINE)
    return dict(zip(parts[::2], parts[1::2], strict=True))


def gaps(public):
    """What the docstring lacks. A class that users construct documents its parameters, and a result its fields."""
    found = sections(public)
    lacking = [] if ">>> " in found.get("Examples", "") else ["Examples"]
    if inspect.isfunction(public) or "Parameters" in found:
        entries = re.findall(r"^\S[^:\n]*", found.get("Parameters", ""), re.MULTILINE)
        lacking += sorted(set(inspect.signature(public).parameters) ^ set(re.findall(r"\w+", " ".join(entries))))
    if inspect.isfunction(public):
        return lacking + ([] if "Returns" in found else ["Returns"])
    named = set(re.findall(r"\w+", found.get("Parameters", "") + found.get("Attributes", "")))
    fields = [field.name for field in dataclasses.fields(public)] if dataclasses.is_dataclass(public) else []
    members = inspect.getmembers(public, lambda member: inspect.isfunction(member) or isinstance(member, property))
    bare = [name for name, member in members if not inspect.getdoc(member)]
    return lacking + [name for name in fields + bare if not name.startswith("_") and name not in named]


@pytest.mark.parametrize("name", certify.__all__)
def test_the_docstring_is_complete(name):
    assert gaps(getattr(certify, name)) == []


def test_a_gap_is_noticed():
    def verb(problem, gap):
        """Do something.

        Parameters
        ----------
        problem, seed : object
            The gap is only mentioned.
        """

    assert gaps(verb) == ["Examples", "gap", "seed", "Returns"]
