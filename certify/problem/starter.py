"""The commented problem file that ``certify init`` writes."""

STARTER = """\
# A switched linear system and its payoff:
#
#     x' = A x + sigma w,    payoff = integral of (1/2) x'Dx - (1/2) gamma^2 |w|^2
#
# Edit it, then run `certify report` or `certify gain` on this file.

version = 1  # of the file format
name = "my_problem"
description = "Two stable modes with two states."

# The price of the disturbance. The value is finite only if gamma is at least the L2 gain.
# `certify gain` needs no gamma.
gamma = 2.0

# A matrix given here, above the first [[modes]], applies to every mode.
# In place of the cost matrix D you may give an output matrix C, with D = C'C.
D = [[1.0, 0.0], [0.0, 1.0]]

# One [[modes]] table for each mode. A matrix is a list of rows.
[[modes]]
A = [[-1.2, 0.5], [-0.3, -1.1]]
# sigma, also spelt B, has one row a state and one column a disturbance.
# In its place you may give Sigma = sigma sigma' / gamma^2.
sigma = [[0.8, 0.0], [0.0, 1.0]]

[[modes]]
# MATLAB's notation works too, in quotes.
A = "[-1.3 0.3; -0.6 -1.2]"
sigma = "[1.0 0; 0 0.8]"
# Optional linear terms add l1'x + l2'p + c to this mode's Hamiltonian.
# l1 = [0.2, 0.0]
# l2 = [0.0, -0.3]
# c = -0.1
"""
