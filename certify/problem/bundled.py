"""The example problems that come with the package, and the commented file that ``certify init`` writes."""

from pathlib import Path

STARTER = """\
# A switched linear system and its payoff:
#
#     x' = A x + B w,    payoff = integral of (1/2) x'Dx - (1/2) gamma^2 |w|^2
#
# Edit it, then run `certify report`, `certify gain` or `certify stability` on this file.

version = 1  # of the file format
name = "my_problem"
description = "Two stable modes with two states."
# state_names = ["position", "velocity"]
# mode_names = ["soft", "stiff"]
# input_names = ["force", "torque"]

# The price of the disturbance. The value is finite only if gamma is at least the L2 gain.
# `certify gain` needs no gamma, and `certify stability` needs only A.
gamma = 2.0

# Time is continuous, and the mode may change at any moment, unless you say otherwise.
# The least time between two switches:
# dwell = 0.5
# Or a sample time, so that x' is the next state, and perhaps a graph of [from, to, mode] that the modes follow:
# dt = 0.1
# edges = [[1, 1, 1], [1, 2, 2], [2, 1, 1]]
# With dt, mode 2 at most once in any 5 steps:
# at_most = [[2, 1, 5]]

# A matrix given here, above the first [[modes]], applies to every mode.
# In place of the cost matrix D you may give an output matrix C: the cost is then |z|^2 with z = C x.
# Beside C, D is the feedthrough in z = C x + D w.
D = [[1.0, 0.0], [0.0, 1.0]]
# An invertible mass matrix, for E x' = A x + B w:
# E = [[2.0, 0.0], [0.0, 1.0]]

# One [[modes]] table for each mode. A matrix is a list of rows.
[[modes]]
A = [[-1.2, 0.5], [-0.3, -1.1]]
# B, also spelt sigma, has one row a state and one column a disturbance.
# In its place you may give Sigma = B B' / gamma^2.
B = [[0.8, 0.0], [0.0, 1.0]]

[[modes]]
# MATLAB's notation works too, in quotes.
A = "[-1.3 0.3; -0.6 -1.2]"
B = "[1.0 0; 0 0.8]"
# Optional linear terms add l2 to A x, and l1'x + c to the integrand.
# l1 = [0.2, 0.0]
# l2 = [0.0, -0.3]
# c = -0.1
"""


def folder() -> Path:
    """Where the examples are: inside an installed package, or at the top of a checkout."""
    installed = Path(__file__).resolve().with_name("instances")
    return installed if installed.is_dir() else installed.parents[2] / "problems"


def names() -> list[str]:
    """The names that `certify.load` takes in place of a path."""
    return sorted(path.stem for path in folder().glob("*.toml"))
