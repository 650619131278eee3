"""Valid certificates for steps, graphs, dwell times and linear terms, from closed forms and scipy alone."""

import numpy as np
from proof.handmade import GAMMA, SCALAR, SIGMA, A, D, enclosure, flow, forced, header, symmetric
from scipy.linalg import solve_continuous_are

NO_TERMS = {"indices": [], "multipliers": []}
NO_GAP = dict.fromkeys(("gap", "absolute_gap", "gap_proofs"))
# Mode 2 is unstable, and never comes twice in a row.
EDGES = [[1, 1, 1], [1, 2, 2], [2, 1, 1]]
SAMPLED = [
    {"E": [[2.0]], "A": [[0.5]], "sigma": [[1.0]], "C": [[1.0]], "D": [[0.25]]},
    {"A": [[1.5]], "sigma": [[0.5]], "C": [[2.0]]},
]
OSCILLATOR = {"A": [[0.0, 1.0], [-4.0, -0.25]], "sigma": [[0.0], [1.0]], "C": [[1.0, 0.0]]}


def second(kind, problem, **fields):
    return {**header(kind, problem, **fields), "version": 2}


def bounded_below(problem, gain, witness):
    return second("gain", problem, lower={"gain": gain, "witness": witness}, upper=None)


def bounded_above(problem, upper):
    return second("gain", problem, lower={"gain": 0, "witness": None}, upper=upper)


def cover(index):
    return {"indices": [index], "weights": [1.0]}


def step_back(mode, P, gamma):
    """The most that |Cx + Dw|² − γ²|w|² + x⁺'Px⁺ can be."""
    A, B, C = (np.array(mode[key]) for key in ("A", "sigma", "C"))
    A, B = (np.linalg.solve(mode.get("E", np.eye(len(A))), M) for M in (A, B))
    D = np.array(mode.get("D", np.zeros((len(C), B.shape[1]))))
    slope = B.T @ P @ A + D.T @ C
    concavity = gamma**2 * np.eye(B.shape[1]) - B.T @ P @ B - D.T @ D
    return symmetric(A.T @ P @ A + C.T @ C + slope.T @ np.linalg.solve(concavity, slope))


def graph(margin=1e-9):
    """Value iteration on the graph, and the payoffs of the signal 2, 1, 2 after a step that does nothing."""
    Q = np.zeros((2, 1, 1))
    for _ in range(200):
        images = [(u - 1, step_back(SAMPLED[m - 1], Q[v - 1], GAMMA)) for u, v, m in EDGES]
        Q = np.array([max(image for u, image in images if u == node) for node in range(2)]) + margin
    P = [np.zeros((1, 1))]
    for m in 1, 0, 1:
        P.append(step_back(SAMPLED[m], P[-1], GAMMA) - margin)
    lower = {"matrices": P, "parents": [-1, 0, 1, 2], "steps": [-1, 1, 2, 1]}
    upper = {"matrices": Q, "nodes": [0, 1], "proofs": [[cover(0), cover(1)], [cover(0)]]}
    problem = {"gamma": GAMMA, "dt": 0.5, "edges": EDGES, "modes": SAMPLED}
    return second("enclosure", problem, lower=lower, upper=upper, **NO_GAP)


def dwell(time=0.5, margin=1e-9):
    """Mode 0 only wipes out the state, so its node needs just the flow of node 1's matrix."""
    Sigma, unit = SIGMA[1] @ SIGMA[1].T / GAMMA**2, np.eye(2)
    wipe = {"A": -64 / time * unit, "D": 0 * unit, "sigma": [[0.0], [0.0]]}
    problem = {"gamma": GAMMA, "dwell": time, "modes": [wipe, {"A": A[1], "D": D[1], "sigma": SIGMA[1]}]}

    def after(t, P):
        return flow(*(min(t, 12) * M for M in (A[1], D[1], Sigma)), P)

    Q = symmetric(solve_continuous_are(A[1], SIGMA[1], D[1] + unit, -(GAMMA**2)))
    by_sectors = {"indices": [0, 0], "directions": [[1, 0], [0, 1]]}
    proofs = [[NO_TERMS, cover(1)], [by_sectors, NO_TERMS]]
    upper = {"matrices": [after(time, Q) + margin * unit, Q], "nodes": [0, 1], "proofs": proofs}
    # A short run of mode 1, two halves of a run of mode 0, and a short run of mode 1.
    short = after(time / 4, 0 * unit)
    P = np.array([short, 0 * unit, 0 * unit, short - margin * unit]) - margin * unit
    times = [[0.0, time / 4], [time / 2, 0.0]]
    lower = {"matrices": P, "parents": [-1, 0, 1, 2], "steps": [0, 1, 1, 0], "times": times}
    return second("enclosure", problem, lower=lower, upper=upper, **NO_GAP)


def points():
    """At x = (1, 0) the further storage function is the lesser, and its matrices are proved at a lower price."""
    data = enclosure()
    loose = {"matrices": [2 * np.eye(2)], "proofs": [[NO_TERMS] * 2], "gain": 3.0}
    P, Q = (np.array(data[key]["matrices"])[:, 0, 0].max() / 2 for key in ("lower", "upper"))
    named = [{"x": [1.0, 0.0], "lower": P, "upper": Q}, {"x": [0.0, 0.0], "lower": 0.0, "upper": None}]
    fields = {"lower": data["lower"], "upper": loose, "further": [data["upper"]], "points": named}
    problem = {**data["problem"], "state_names": ["x", "v"], "mode_names": ["on", "off"]}
    return second("enclosure", problem, **fields, **NO_GAP)


def affine():
    """For x' = −x + w and the cost x² + x − 1, the gap to zero is all absolute."""
    mode = {"A": [[-1.0]], "D": [[2.0]], "sigma": [[1.0]], "l1": [1.0], "c": -1.0}
    lower = {"matrices": [np.zeros((2, 2))], "parents": [-1], "steps": [0], "times": [[0.0]]}
    upper = {"matrices": [np.diag([2.0, 0.0])], "proofs": [[NO_TERMS]]}
    fields = {"gap": 0.0, "absolute_gap": 2.0, "constant_gap": 0.5, "gap_proofs": [cover(0)]}
    named = [{"x": [3.0], "lower": 0.0, "upper": 9.0}]
    return second("enclosure", {"gamma": 2.0, "modes": [mode]}, lower=lower, upper=upper, **fields, points=named)


def periodic():
    """With w = 1 the state rests at 2, where the payoff is 2 + 1 + c − 2."""
    mode = {"A": [[-1.0]], "D": [[1.0]], "sigma": [[1.0]], "l1": [0.5], "l2": [1.0], "c": -0.999}
    witness = {"type": "periodic", "modes": [0], "durations": [0.5], "disturbances": [[1.0]]}
    return second("unbounded", {"gamma": 2.0, "modes": [mode]}, witness=witness)


def frequency():
    witness = {"type": "frequency", "mode": 0, "frequency": 2.0, "disturbance": {"real": [1.0], "imag": [0.5]}}
    return bounded_below({"modes": [OSCILLATOR]}, 1.999999, witness)


def feedthrough():
    """(s + 2)/(s + 1) − 3 has its peak, 2, at an infinite frequency."""
    mode = {"A": [[-1.0]], "sigma": [[1.0]], "C": [[1.0]], "D": [[-2.0]]}
    lower = {"gain": 2.0, "witness": {"type": "feedthrough", "mode": 0, "disturbance": [3.0]}}
    upper = {"gain": 2.000001, "matrices": [[[2.0]]], "proofs": [[NO_TERMS]]}
    return second("gain", {"modes": [mode]}, lower=lower, upper=upper)


def pole():
    return bounded_below({"modes": [{**OSCILLATOR, "A": [[0.0, 1.0], [-2.0, 0.0]]}]}, None, {"type": "pole", "mode": 0})


def walk():
    witness = forced([], [], 0.0, [[1.0], [1.0]])
    witness = {"type": "forced", "steps": [1, 2], "phase": 0.0, "disturbances": witness["disturbances"]}
    # The periodic states are 1 and 2, and the outputs 2 and 2.25.
    return bounded_below(graph()["problem"], np.sqrt((4 + 2.25**2) / 2) * (1 - 1e-12), witness)


def slow_cycle():
    witness = forced([0, 1, 0], [0.004, 0.01, 0.006], 0.0, [[1.0], [2.0], [1.0]])
    return bounded_below({**SCALAR, "dwell": 0.01}, 1.2499, witness)


def sampled_growth():
    lead = {"steps": [0], "disturbances": [[1.0]]}
    witness = {"type": "growth", "steps": [1, 2], "Z": [[1.0]], "rate": 2.0, "lead": lead}
    modes = [{**SAMPLED[0], "A": [[2.0]]}, SAMPLED[1]]
    return bounded_below({"dt": 1.0, "edges": EDGES, "modes": modes}, None, witness)


BUILDERS = graph, dwell, points, affine, periodic, frequency, feedthrough, pole, walk, slow_cycle, sampled_growth
VALID_SYSTEMS = {build.__name__: build for build in BUILDERS}
