"""The example problems that come with the package."""

from pathlib import Path


def folder() -> Path:
    """Where the examples are: inside an installed package, or at the top of a checkout."""
    installed = Path(__file__).resolve().with_name("instances")
    return installed if installed.is_dir() else installed.parents[2] / "problems"


def names() -> list[str]:
    """The names that `certify.load` takes in place of a path."""
    return sorted(path.stem for path in folder().glob("*.toml"))
