"""A problem in mathematics: its equations, what is asked about it, and its matrices.

A page on the value function of a problem of the paper's class uses the paper's letters: σ for the input matrix and D
for the cost. Any other page uses those of state-space models: B for the input matrix and D for the feedthrough.
"""

import re
from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from certify.bounds.stability.result import Stability
from certify.problem.model import Problem
from certify.reporting.document import Block, Formula, Prose
from certify.runs.labels import mode_cell
from certify.runs.results import Table, strict

# A problem's matrices are printed if it has at most this many states.
MOST_STATES = 6
# It must also have at most this many modes.
MOST_MODES = 8
# A longer list of names than this is left to the certificate.
MOST_NAMES = 24
# Only this many edges of a graph are listed.
MOST_EDGES = 16

HALF = r"{\textstyle\frac{1}{2}}"
SQUARE = "{|x|}^2"
# The symbol of each of a mode's keys, where it is not the key itself.
SYMBOLS = {"sigma": "B", "Sigma": r"\Sigma", "feedthrough": "D", "D": "Q", "l1": "l_1", "l2": "l_2"}
PAPER_SYMBOLS = SYMBOLS | {"sigma": r"\sigma", "feedthrough": "G", "D": "D"}


def is_of_the_papers_class(problem: Problem) -> bool:
    """Whether time is continuous and switching arbitrary."""
    return problem.switching.is_instantaneous


def paper_definitions(problem: Problem, *, gain: bool = False, saved: bool = False) -> Iterator[Block]:
    """The system, its value function and its Hamilton-Jacobi-Bellman equation, as the paper writes them."""
    keys, now = {key for mode in problem.modes for key in mode.given()}, r"^{\mu_t}"
    if problem.description:
        yield problem.description
    roles = {
        "A": "the matrix $A^m$",
        "E": "the mass matrix $E^m$",
        "w": r"the input matrix $\sigma^m$ (the B of a state-space model)",
        "C": "the output matrix $C^m$",
        "feedthrough": "the feedthrough $G^m$",
        "D": "the cost matrix $D^m$",
        "l1": "the linear cost $l_1^m$",
        "l2": "the constant drive $l_2^m$",
        "c": "the constant cost $c^m$",
    }
    *others, last = (role for key, role in roles.items() if key in keys | {"w"})
    modes = rf"one of $m = 1, \dots, {problem.mode_count}$, and may change at any time"
    yield Prose(
        rf"At the time $t$ the state is $\xi_t$, of dimension {problem.n}, the disturbance is $w_t$"
        rf"{', the output is $z_t$' * ('C' in keys)}, and the mode is $\mu_t$. That is "
        f"{modes if problem.mode_count > 1 else 'always $m = 1$'}. Mode $m$ has {', '.join(others)} and {last}. From "
        "the first state $x$,"
    )
    motion = (
        f"E{now} " * ("E" in keys)
        + rf"\dot{{\xi}}_t = A{now} \xi_t + \sigma{now} w_t"
        + f" + l_2{now}" * ("l2" in keys)
    )
    output = rf"z_t = C{now} \xi_t" + f" + G{now} w_t" * ("feedthrough" in keys)
    yield Formula([motion, *[output] * ("C" in keys), r"\xi_0 = x"])
    yield from _names(problem, with_signals=True)
    mixed = r" In a mode that has a cost matrix, read $\xi_t' D^m \xi_t$ for ${|z_t|}^2$." * ({"C", "D"} <= keys)
    yield Prose(
        "The value $V(x)$ is the largest payoff that the switching and the disturbance can earn from $x$ over any "
        rf"horizon $T$. The disturbance has the price $\gamma^2$, with $\gamma = {number_latex(problem.gamma or 1)}$. "
        rf"A prime marks a transpose, and ${{|\cdot|}}$ is the Euclidean norm, or the norm that it induces.{mixed}"
    )
    cost = "{|z_t|}^2" if "C" in keys else rf"\xi_t' D{now} \xi_t"
    linear = rf" + (l_1{now})'\xi_t" * ("l1" in keys) + f" + c{now}" * ("c" in keys)
    payoff = rf"({HALF}{cost} - {HALF}\gamma^2{{|w_t|}}^2{linear})"
    yield Formula([rf"V(x) = \sup\limits_{{\mu,w,T}} \int_0^T {payoff} \, dt"])
    if gain:
        yield Prose(
            r"The gain is the most that the system can amplify a disturbance from rest. It is the $\mathcal{L}_2$ "
            r"gain, which for one mode is the $\mathcal{H}_\infty$ norm:"
        )
        ratio = rf"\frac{{\int_0^T {cost} \, dt}}{{\int_0^T {{|w_t|}}^2 \, dt}}"
        yield Formula([rf"\mathrm{{gain}}^2 = \sup\limits_{{\mu,w,T}} {ratio}", "x = 0"])
    yield from _hamilton_jacobi_bellman(keys)
    yield from _notices(problem, saved)


def _hamilton_jacobi_bellman(keys: set[str]) -> Iterator[Block]:
    linear = " + (l_1^m)'x" * ("l1" in keys) + " + (l_2^m)'p" * ("l2" in keys) + " + c^m" * ("c" in keys)
    yield Prose(
        "Dynamic programming leads to the Hamilton-Jacobi-Bellman equation, in the viscosity sense. Its Hamiltonian "
        r"$H$ is the maximum of one Hamiltonian $H^m$ for each mode, in which $p$ stands for the gradient $\nabla V$:"
    )
    yield Formula([r"0 = {-H}(x, \nabla V) = {-}\max\limits_m H^m(x, \nabla V)"])
    yield Formula(
        [
            rf"H^m(x, p) = (A^m x)'p + {HALF}x'D^m x + {HALF}p'\Sigma^m p{linear}",
            r"\Sigma^m = \sigma^m (\sigma^m)' / \gamma^2",
        ]
    )
    remarks = {
        "C": "The cost matrix of an output is $D^m = (C^m)'C^m$.",
        "Sigma": r"The problem gives $\Sigma^m$ itself, which determines $V$ whichever $\sigma^m$ has it.",
        "E": "From here on the matrices are those of the system with $E^m$ divided out.",
        "feedthrough": r"From here on $A^m$, $D^m$ and $\sigma^m$ are those of the system with no feedthrough that "
        r"has the same $V$ at this $\gamma$.",
    }
    misprint = r"The preprint of Qu's paper misprints $\Sigma^m$. This is the form that its proofs need."
    stopping = ["Since one may stop at once, the equation is for the states with $V(x) > 0$."] * bool(linear)
    yield Prose(" ".join([misprint, *(remark for key, remark in remarks.items() if key in keys), *stopping]))


def definitions(
    problem: Problem, *, value: bool, gain: bool = False, stability: Stability | None = None, saved: bool = False
) -> Iterator[Block]:
    """The system, and each quantity that the page is about."""
    keys = {key for mode in problem.modes for key in mode.given()}
    least_dwell = bool(stability and stability.least_dwell)
    if problem.description:
        yield problem.description
    yield from _system(problem, keys | {"w"} if gain or value else keys & {"E"}, least_dwell)
    switched = problem.mode_count > 1
    signal = "p," if problem.switching.parameter else "m," * switched
    supremum = rf"\sup\limits_{{{signal}w,{'N' if problem.switching.time.discrete else 'T'}}}"
    if gain:
        yield Prose(
            "The gain is the most that the system can amplify a disturbance from rest, over every $w$"
            rf"{f' and every allowed {_signal(problem)}' * switched}. It is the $L_2$ gain, which for one mode is the "
            r"$H_\infty$ norm:"
        )
        output, disturbance = (_total(problem, f"{{|{letter}|}}^2", "N") for letter in "zw")
        yield Formula(
            [
                rf"\mathrm{{gain}}^2 = {supremum} \frac{{{output}}}{{{disturbance}}}",
                "x_0 = 0" if problem.switching.time.discrete else "x(0) = 0",
            ]
        )
    if value:
        linear = rf" + l_{{1{',m' * switched}}}^\top x" * ("l1" in keys) + f" + c{'_m' * switched}" * ("c" in keys)
        yield Prose(
            "The value $V(x)$ is the largest payoff that the worst case can earn from the state $x$: the energy of the "
            r"output, less that of the disturbance at the price $\gamma^2$, "
            rf"with $\gamma = {number_latex(problem.gamma or 1)}${', plus the linear terms' * bool(linear)}:"
        )
        terms = rf"({HALF}{{|z|}}^2 - {HALF}\gamma^2{{|w|}}^2{linear})"
        yield Formula([f"V(x) = {supremum} {_total(problem, terms, 'N-1')}"])
    if least_dwell:
        yield "The least dwell time is the shortest time between switches that makes every motion die out."
    elif stability:
        yield from _growth(problem)
    if stability and problem.has_linear_terms:
        yield "Stability is about the system without its linear terms. With them, the state need not tend to zero."
    yield from _notices(problem, saved)


def _signal(problem: Problem) -> str:
    return "motion of the parameter" if problem.switching.parameter else "switching"


def _notices(problem: Problem, saved: bool) -> list[str]:
    """Those of a `saved` result come from the notes of its file, where anyone can write anything."""
    if saved:
        return [f"A note in the file, which nothing checks, says: “{notice}”" for notice in problem.notices]
    return [f"Note on reading the problem: {notice}" for notice in problem.notices]


def _system(problem: Problem, keys: set[str], least_dwell: bool) -> Iterator[Block]:
    """`keys` names the matrices to show beside A, and has ``w`` if the system is driven."""
    k, m = "_k" * problem.switching.time.discrete, "_m" * (problem.mode_count > 1)
    lines = [f"E{m} " * ("E" in keys) + ("x_{k+1}" if k else r"\dot{x}") + f" = A{m} x{k}"]
    words = "Here $x$ is the state"
    if "w" in keys:
        lines[0] += f" + B{m} w{k}" + f" + l_{{2{m and ',m'}}}" * ("l2" in keys)
        words += ", $w$ the disturbance and $z$ the output" if "C" in keys else " and $w$ the disturbance"
    if "C" in keys:
        lines.append(f"z{k} = C{m} x{k}" + f" + D{m} w{k}" * ("feedthrough" in keys))
    if (tick := problem.switching.time.tick) != 1:
        words += rf". Step $k$ is at the time $k \cdot {number_latex(tick, 6)}$"
    yield Prose(f"{words}.{m and ' In mode $m$,'}")
    yield Formula(lines)
    after = []
    if "D" in keys:
        after.append(rf"The problem gives a cost matrix $Q{m}$, its D: read $x^\top Q{m} x$ for ${{|z|}}^2$ below.")
    if "Sigma" in keys:
        after.append(rf"It gives the input as $\Sigma{m} = B{m} B{m}^\top / {number_latex(problem.gamma or 1)}^2$.")
    if m and not least_dwell:
        after.append(problem.switching.sentence(lambda time: f"${number_latex(time)}$"))
    yield from filter(None, [Prose(" ".join(after))])
    if (values := problem.parameter) and len(values) <= MOST_NAMES:
        yield Prose(f"The modes are at $p = {', '.join(number_latex(value, 6) for value in values)}$.")
    yield from _names(problem, with_signals="w" in keys)


def _names(problem: Problem, with_signals: bool) -> Iterator[str]:
    named = {"states": problem.state_names, "modes": problem.mode_names}
    named |= {"inputs": problem.input_names, "outputs": problem.output_names} if with_signals else {}
    lists = (
        f"The {kind} are: {'; '.join(names)}." for kind, names in named.items() if names and len(names) <= MOST_NAMES
    )
    yield from filter(None, [" ".join(lists)])


def _total(problem: Problem, terms: str, last_step: str) -> str:
    if problem.switching.time.discrete:
        return rf"\sum_{{k=0}}^{{{last_step}}} " + re.sub(r"(?<![\\a-z])[xwz]\b", r"\g<0>_k", terms)
    return rf"\int_0^T {terms} \, dt"


def _growth(problem: Problem) -> list[Block]:
    if problem.switching.time.discrete:
        words, border = r"The joint spectral radius $\rho$ is the fastest growth in a step", r"\rho < 1"
        formula = r"\rho = \sup \, \limsup\limits_{k \to \infty} {|x_k|}^{1/k}"
    else:
        words, border = r"The Lyapunov exponent $\lambda$ is the fastest rate of growth", r"\lambda < 0"
        formula = r"\lambda = \sup \, \limsup\limits_{t \to \infty} \frac{\log {|x(t)|}}{t}"
    return [
        Prose(f"{words}, over every allowed {_signal(problem)}. The system is stable if ${border}$:"),
        Formula([formula]),
    ]


def data_blocks(problem: Problem, paper_letters: bool = False) -> Iterator[Table]:
    """The matrices of a small problem, with those that all modes share given once, and any graph."""
    if problem.n > MOST_STATES or problem.mode_count > MOST_MODES:
        return
    symbols = PAPER_SYMBOLS if paper_letters else SYMBOLS
    modes = [strict(mode.given()) for mode in problem.modes]
    shared = {key: value for key, value in modes[0].items() if all(mode.get(key) == value for mode in modes)}
    rows = [
        (str(mode_cell(problem, m)), {key: mode[key] for key in mode if key not in shared})
        for m, mode in enumerate(modes)
    ]
    cells = [
        (
            label,
            Prose(" ".join(f"${symbols.get(key, key)} = {matrix_latex(value)}$" for key, value in matrices.items())),
        )
        for label, matrices in [*rows, ("all", shared)]
        if matrices
    ]
    yield Table("The matrices", ["Mode", "Matrices"], cells, "Entries are shown to six digits.")
    if edges := problem.edges:
        note = f"These are the first {MOST_EDGES} of {len(edges):,} rows. The certificate has them all."
        shown = [(start, end, mode_cell(problem, mode - 1)) for start, end, mode in edges[:MOST_EDGES]]
        yield Table("The edges of the graph", ["From node", "To node", "Mode"], shown, note * (len(edges) > MOST_EDGES))


def power_of_ten(number: str) -> str:
    """A number that Python has written, in LaTeX."""
    digits, _, power = number.partition("e")
    return rf"{{{digits} \cdot 10^{{{int(power)}}}}}" if power else digits.replace("inf", r"\infty")


def number_latex(value: float, most_digits: int = 15) -> str:
    """Rounded to nearest, so not for a bound."""
    return power_of_ten(f"{value + 0.0:.{most_digits}g}")


def matrix_latex(matrix: ArrayLike, digits: int = 6) -> str:
    entries = np.c_[matrix]
    if entries.size == 1:
        return number_latex(entries.item(), digits)
    rows = r" \\ ".join(" & ".join(f"{{{number_latex(entry, digits)}}}" for entry in row) for row in entries)
    return rf"\left[\begin{{array}}{{{'r' * entries.shape[1]}}} {rows} \end{{array}}\right]"
