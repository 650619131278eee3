"""The rules of ``docs/architecture.md`` that are about names and single modules. `lint-imports` has the layers."""

import ast
from collections import Counter
from functools import cache
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

import pytest

import certify

PACKAGE = Path(certify.__file__).parent
SOURCES = {
    ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts): ast.parse(path.read_bytes())
    for path in PACKAGE.rglob("*.py")
}
# These call the public verbs by name, as a user's program does.
CLIENTS = ("certify.cli.", "certify.sweeps.")


def imports(node):
    """The full name of all that is imported when the code runs, also inside functions."""
    if isinstance(node, ast.Import):
        yield from (alias.name for alias in node.names)
    elif isinstance(node, ast.ImportFrom):
        yield from (f"{node.module}.{alias.name}" for alias in node.names)
    elif not (isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING"):
        for child in ast.iter_child_nodes(node):
            yield from imports(child)


@cache
def attributes(tree):
    """The dotted names that start at `certify` or `numba`, as far as their second part."""
    nodes = (node for node in ast.walk(tree) if isinstance(node, ast.Attribute) and isinstance(node.value, ast.Name))
    return [f"{node.value.id}.{node.attr}" for node in nodes if node.value.id in ("certify", "numba")]


def compiler_flags(tree):
    """The keywords and the keys of dictionaries in a module that uses numba."""
    if any(name.startswith("numba") for name in imports(tree)):
        for node in ast.walk(tree):
            if isinstance(node, ast.keyword) and node.arg:
                yield node.arg
            elif isinstance(node, ast.Dict):
                yield from (str(key.value) for key in node.keys if isinstance(key, ast.Constant))


def home(name, sources):
    """The module that is, or that holds, an imported name. It is None for a name from an ``__init__``."""
    return next((each for each in (name, name.rpartition(".")[0]) if each in sources), None)


def repeated_classes(sources):
    nodes = (node for tree in sources.values() for node in ast.walk(tree) if isinstance(node, ast.ClassDef))
    return [name for name, count in Counter(node.name.lstrip("_") for node in nodes).items() if count > 1]


def imports_through_an_init(sources):
    return [
        (module, name)
        for module, tree in sources.items()
        for name in (*imports(tree), *attributes(tree))
        if name.startswith("certify.") and home(name, sources) is None and f"{name}.__init__" not in sources
        if name != "certify.__version__" and not (module.startswith(CLIENTS) and name in attributes(tree))
    ]


def import_circle(sources):
    graph = {module: {home(name, sources) for name in imports(tree)} for module, tree in sources.items()}
    try:
        TopologicalSorter(graph).prepare()
    except CycleError as error:
        return error.args[1]
    return []


def private_names(sources):
    """What is imported with an underscore from anywhere, and what is used of numba beyond its documented parts."""

    def is_private(name):
        return any(part.startswith("_") and not part.endswith("__") for part in name.split("."))

    def is_inside_numba(name):
        inside = ("numba.core", "llvmlite", "no_cpython_wrapper", "no_cfunc_wrapper")
        return name.startswith(inside) and name != "numba.core.event"

    return [
        (module, name)
        for module, tree in sources.items()
        for name in (*imports(tree), *attributes(tree), *compiler_flags(tree))
        if is_private(name) or is_inside_numba(name)
    ]


BREACHES = [
    (repeated_classes, "class _Flow: ..."),
    (imports_through_an_init, "from certify import load"),
    (imports_through_an_init, "import certify\ncertify.load"),
    (import_circle, "def later():\n    from certify.a import Flow"),
    (private_names, "from numba.core.caching import FunctionCache"),
    (private_names, "import numba\nnumba._helperlib"),
    (private_names, "from llvmlite import ir"),
    (private_names, "import numba\nnumba.njit(_nrt=False)"),
]


@pytest.mark.parametrize("rule", dict(BREACHES))
def test_the_package_keeps_the_rule(rule):
    assert rule(SOURCES) == []


@pytest.mark.parametrize(("rule", "source"), BREACHES)
def test_a_breach_is_noticed(rule, source):
    assert rule({"certify.a": ast.parse("import certify.b\nclass Flow: ..."), "certify.b": ast.parse(source)})
