"""Which keys of a problem a ``.mat`` or ``.npz`` workspace holds by name alone, and how it announces the others."""

from collections.abc import Mapping
from typing import Any

# The keys that name the inputs and the outputs.
SIGNAL_NAMES = ("input_names", "output_names")
# The variable in which a saved workspace lists the keys that are not read by their name alone. Its name makes the
# releases that lack those keys refuse the file, where they would otherwise pass them over.
FURTHER_KEYS = "transition_keys"
# The keys that are read by name. Any later one, such as rate, may be a stray variable in a file that is in use.
KEYS_BY_NAME = ("name", "description", "gamma", "dt", "dwell", "edges", "state_names", "mode_names", "modes", "version")


def with_further_keys(problem: Mapping[str, Any]) -> dict[str, Any]:
    """A problem's entries as a workspace must hold them, so that no reader passes over one of them."""
    further = " ".join(key for key in problem if key not in KEYS_BY_NAME + SIGNAL_NAMES)
    return {**problem, FURTHER_KEYS: further} if further else dict(problem)
