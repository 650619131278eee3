"""The paper's theory as sections of a report: the method, its assumptions, its theorems, and the error of one run.

The reader knows Qu's paper, so the letters are the paper's, and each is defined before it is used. The paper calls
several constants L; here that is only the one of Theorem 5.1. ``docs/theorems.md`` proves each statement.
"""

import math
from collections.abc import Callable, Iterator

import numpy as np
from flint import arb

import certify.maxplus.check.paper as paper
import certify.maxplus.check.sharp as sharp
import certify.maxplus.check.weighted as weighted
from certify.bounds.enclose.against import DIGITS, SHORTENING, Against
from certify.maxplus.check.budget import Budget, RunPlan
from certify.maxplus.check.constants import Constants
from certify.maxplus.check.linear_terms import FiniteHorizonBound
from certify.maxplus.check.safe_side import BITS, above, below
from certify.maxplus.solve.result import Solution
from certify.problem.model import Problem
from certify.problem.system import Array
from certify.proof.arithmetic.exact import precision
from certify.reporting.contents import Contents
from certify.reporting.document import Block, Bullets, Formula, Heading, Prose, Section
from certify.reporting.figures import solution_figures
from certify.reporting.pages import PAPER
from certify.reporting.problem_statement import HALF, SQUARE, matrix_latex, number_latex, power_of_ten
from certify.runs.labels import mode_cell
from certify.runs.maxplus_certificates import ConstantSet
from certify.runs.results import Cell, Table, down, up

# The weight P̄ is printed if it has at most this many rows.
MOST_PRINTED_ROWS = 10
# Its entries get six digits up to this many rows, and three beyond, so that it fits a printed page.
MOST_ROWS_IN_FULL = 4
# A start is called the lower end εW if each of its entries is within this fraction of that matrix's.
SAME_START = 1e-6

HORIZON_ERROR = r"\epsilon_0(x, T, V^0)"
STEP_ERROR = r"\epsilon^{\mathcal{P}_\tau}(x, \tau, N, V^0)"

# How each clause of `check` is typeset.
CLAUSES = {
    paper.DAMPING: rf"$x'A^m x \leq {{-c_A}} {SQUARE}$, $c_A > 0$",
    paper.BOUNDED_INPUT: r"${|\sigma^m|} \leq c_\sigma$",
    paper.DEFINITE_COST: r"$D^m$ is positive definite",
    paper.WEAK_DISTURBANCE: r"$c_A^2 > c_D c_\sigma^2 / \gamma^2$",
    paper.LEAST_COST: rf"$x'D^m x \geq m_D {SQUARE}$, $m_D > 0$",
    paper.ORDERED_ENDS: r"$\lambda_1 < \lambda_2$",
    paper.ADMISSIBLE_END: r"$\lambda_1 \leq \lambda < \lambda_2$",
    sharp.STATEMENT: r"$\Phi_m(\lambda I) \leq 0$ at a $\lambda$ with $\alpha > 0$",
    weighted.CLAUSE[1]: r"$\Phi_m(\overline{P}) \leq 0$ at a $\overline{P}$ with $\alpha > 0$",
}


def theory_sections(found: Contents) -> Iterator[Section]:
    """Each part of the theory that this report has something to say about."""
    constants = found.constants if found.constants and found.constants.clauses else None
    if constants or found.run:
        yield Section("The max-plus method", [*_method(found)])
    if constants:
        yield Section("The assumptions", [*_assumptions(constants)])
    if used := found.constant_set:
        yield Section("Theorems 4.1 and 5.1 for this instance", [*_theorems(found, used)])
    if found.solution:
        yield Section("The error of this run", [*_solved(found, found.solution)])
    elif isinstance(found.run, RunPlan):
        yield Section("The error of the planned run", [*_planned(found.run)])


def _method(found: Contents) -> Iterator[Block]:
    problem, run = found.problem, found.run
    yield PAPER
    if problem.switching.time.discrete:
        flow = r"Here a step is one sample, of length $\tau$, and $S^m_\tau$ maps a quadratic to a quadratic. "
    else:
        matrix = "the matrix of its quadratic part" if problem.has_linear_terms else "its matrix"
        flow = (
            rf"Then a quadratic ${HALF}x'Px$ stays quadratic, and {matrix} follows the Riccati equation, "
            r"whose right side is called $\Phi_m$:"
        )
    yield Prose(
        r"Let $S_T[V^0](x)$ be the best payoff from $x$ over the horizon $T$, when a function $V^0$ of the last "
        rf"state is paid at the end. Let $S^m_T$ be the same with the mode held at $m$. {flow}"
    )
    if not problem.switching.time.discrete:
        yield Formula([r"\dot{P} = \Phi_m(P) = (A^m)'P + PA^m + P\Sigma^m P + D^m"])
    f = "g" if found.enclosure and found.enclosure.against else "f"  # There f is the caller's own function.
    kept, tolerances = rf"\mathcal{{P}}_\tau[{f}]", r"the tolerance $\eta$"
    allowed = rf"(1 + \eta) \, {kept}"
    if _has_two_tolerances(run):
        allowed += rf" + {HALF}\delta {_size(problem)}"
        tolerances = r"the relative tolerance $\eta$ and the absolute one $\delta$"
    elif problem.has_linear_terms or (isinstance(run, Solution) and run.absolute_tolerance > 0):
        allowed = rf"{kept} + {HALF}\eta {_size(problem)}"
    yield Prose(
        r"The method takes $N$ steps of length $\tau$ from $V^0$, so that $T = N\tau$. A step $\tilde{S}_\tau$ holds "
        r"each mode in turn and takes the maximum. A pruning $\mathcal{P}_\tau$ then drops quadratics from that "
        f"maximum ${f}$, within {tolerances}. The result is the iterate $V_N$:"
    )
    yield Formula(
        [
            r"\tilde{S}_\tau = \max\limits_m S^m_\tau",
            rf"{kept} \leq {f} \leq {allowed}",
            r"V_N = {(\mathcal{P}_\tau \circ \tilde{S}_\tau)}^N[V^0]",
        ]
    )
    if found.constant_set:
        yield Prose(
            r"The error $V(x) - V_N(x)$ is the sum of two parts. The first is due to the finite horizon, and the "
            "second to the time step and the pruning:"
        )
        yield Formula([f"{HORIZON_ERROR} = V(x) - S_T[V^0](x)", f"{STEP_ERROR} = S_T[V^0](x) - V_N(x)"])


def _has_two_tolerances(run: Solution | RunPlan | None) -> bool:
    """With singular iterates, `solve` adds a small absolute tolerance to the relative one."""
    return isinstance(run, Solution) and min(run.tolerance, run.absolute_tolerance) > 0


def _assumptions(constants: Constants) -> Iterator[Block]:
    bounds, problem = constants.paper, constants.problem
    yield Heading(f"Assumption 1 (the paper's 2.1) {_outcome(constants.assumption1)}")
    purpose = "" if problem.has_linear_terms else "This one makes $V$ finite. "
    yield Prose(
        f"{purpose}It asks that each $D^m$ be positive definite, and for positive constants $c_A$, "
        r"$c_\sigma$ and $c_D$ such that, for every state $x$ and every mode $m$,"
    )
    yield Formula(
        [
            rf"x'A^m x \leq {{-c_A}} {SQUARE}",
            r"{|\sigma^m|} \leq c_\sigma",
            rf"x'D^m x \leq c_D {SQUARE}",
            r"c_A^2 > c_D c_\sigma^2 / \gamma^2",
        ]
    )
    yield from _values(("c_A", bounds.c_A, down), (r"c_\sigma", bounds.c_sigma, up), ("c_D", bounds.c_D, up))
    yield Heading(f"Assumption 2 (the paper's 3.2) {_outcome(constants.assumption2)}")
    yield Prose("Beyond Assumption 1, it asks for a constant $m_D > 0$ such that, for every $x$ and $m$,")
    root = r"\sqrt{c_A^2 - c_D c_\sigma^2 / \gamma^2}"
    yield Formula([rf"x'D^m x \geq m_D {SQUARE}", rf"\frac{{c_\sigma^2}}{{\gamma^2}} m_D > {{(c_A - {root})}}^2"])
    yield Prose(r"The second inequality says that $\lambda_1 < \lambda_2$, for the two numbers")
    yield Formula(
        [
            rf"\lambda_1 = \frac{{\gamma^2 (c_A - {root})}}{{c_\sigma^2}}",
            r"\lambda_2 = \frac{\gamma \sqrt{m_D}}{c_\sigma}",
        ]
    )
    ends = (r"\lambda_1", bounds.lambda1, up), (r"\lambda_2", bounds.lambda2, down)
    yield from _values(("m_D", bounds.m_D, down), *ends)
    if bounds.c_sigma == 0:
        yield Prose(
            r"There is no disturbance, so any $c_\sigma > 0$ is a bound, and the clauses on $\gamma$ are taken for a "
            r"small one. As it tends to 0, $\lambda_1$ tends to $c_D / (2 c_A)$ and $\lambda_2$ to infinity."
        )
    yield from _intervals()
    rows: list[list[Cell]] = [
        [
            clause.group,
            Prose(CLAUSES[clause.statement]) if clause.statement in CLAUSES else clause.statement,
            "undecided" if clause.holds is None else clause.holds,
            _text(clause.margin, down),
            ", ".join(str(mode_cell(problem, mode - 1)) for mode in clause.modes) or None,
        ]
        for clause in constants.clauses
    ]
    note = "A margin is the room that a clause has, rounded down. The listed modes set it."
    note += " A clause that builds on one that fails is left undecided." * any(
        clause.holds is None for clause in constants.clauses
    )
    note += " These clauses concern the quadratic part only." * problem.has_linear_terms
    yield Table("Each clause", ["Group", "Clause", "Holds", "Margin", "Modes"], rows, note)
    if remedies := [_remedy(clause) for clause in constants.clauses if clause.remedy]:
        yield Bullets("What would mend it", remedies)
    if constants.failures:
        yield Bullets("Left undecided", constants.failures)
    if not constants.theorems_apply:
        yield f"{constants.reason} That says nothing against V, and no bound on this page rests on those theorems."


def _outcome(holds: bool | None) -> str:
    return "is undecided" if holds is None else "holds" if holds else "fails"


def _intervals() -> Iterator[Block]:
    yield Heading("What the proofs use")
    yield Prose(
        r"For symmetric matrices, $P \leq Q$ says that $Q - P$ is positive semidefinite, and $I$ is the identity. "
        r"Let $W$ be a positive definite matrix, which in the paper is $I$. The proofs use the two assumptions only to "
        r"get positive numbers $\varepsilon$, $\lambda$ and $\alpha$ such that, in every mode and for all "
        r"$0 < P \leq \lambda W$,"
    )
    yield Formula([r"\Phi_m(\varepsilon W) \geq 0", r"\Phi_m(\lambda W) \leq 0", r"D^m - P\Sigma^m P \geq \alpha P"])
    yield Prose(
        r"By the first two, no switching takes a matrix out of the interval $[\varepsilon W, \lambda W]$. By the "
        r"third, the Riccati flow contracts there at the rate $\alpha$ in Thompson's metric, the logarithm of the "
        r"least $s$ with $P \leq sQ$ and $Q \leq sP$."
    )
    yield Prose(
        r"Three sets of such constants are tried, and any one will do. The paper's set has $W = I$ and "
        r"$\lambda_1 \leq \lambda < \lambda_2$. The sharp set has $W = I$ and tests the inequalities directly. The "
        r"weighted set also chooses $W$, as a matrix $\overline{P}$ that makes $\alpha$ large. These two go beyond the "
        r"paper. The manual of certify proves the theorems for all three, and without the paper's further condition "
        r"that the flow from 0 reach $\varepsilon I$ in a finite time."
    )


def _remedy(clause: paper.Clause) -> Prose:
    """A remedy quotes its clause, which is typeset as in the table."""
    quoted = CLAUSES.get(clause.statement, clause.statement)
    return Prose(f"{clause.group}: {quoted.join(clause.remedy.split(clause.statement))}")


@precision(BITS)
def _theorems(found: Contents, used: ConstantSet) -> list[Block]:
    is_weighted, budget = used.name == "weighted", found.run.budget if found.run else None
    W, K, alpha, L = r"\overline{P}" if is_weighted else "I", _up(used.K), _down(used.alpha), _up(used.L)
    choice = "gives the bound in advance on this run" if budget else "has the greatest rate"
    blocks: list[Block] = [
        Prose(f"The {_set_name(used)} set {choice}. It has $W = {W}$ and"),
        Formula([rf"\varepsilon = {_down(used.epsilon)}", rf"\lambda = {_up(used.lam)}", rf"\alpha = {alpha}"]),
        *(_weight(used) if is_weighted else ()),
        Heading("Theorem 4.1: the error of the horizon"),
        Prose(
            rf"Let $V^0(x) = {HALF}x'P_0 x$ with $\varepsilon {W} \leq P_0 \leq \lambda {W}$, or a maximum of several "
            "such. There is a constant $K$ such that, for every horizon $T > 0$ and every $x$,"
        ),
        Formula([rf"{HORIZON_ERROR} \leq K e^{{-\alpha T}} {SQUARE} \leq {K} \, e^{{-{alpha} \, T}} {SQUARE}"]),
        Heading("Theorem 5.1: the error of the time step and the pruning"),
        Prose(
            r"For a tolerance $\eta$ of order $\tau^r$ with $r > 1$, the paper finds an error of order "
            r"$\tau^{\min(1, r - 1)}$. Take $r = 2$, the least exponent that keeps the first order: let "
            r"$\eta \leq \tau^2$, and $V^0$ be as above. There are constants $\tau_0$ and $L$ such that, for every "
            rf"step $\tau \leq \tau_0 = {_down(used.tau0)}$, every $N$ and every $x$,"
        ),
        Formula([rf"{STEP_ERROR} \leq L \tau {SQUARE} \leq {L} \, \tau {SQUARE}"]),
        Prose("The paper gives the name $L$ to other constants too. On this page it is only this one."),
    ]
    sets = {each.name: each for each in (*(found.constants.sets() if found.constants else ()), used)}
    return [*blocks, _constants_table([*sets.values()])]


def _set_name(found: ConstantSet) -> str:
    return "paper's" if found.name == "paper" else found.name


def _weight(found: ConstantSet) -> Iterator[Block]:
    n, (least, *_, greatest) = len(found.shape), np.linalg.eigvalsh(found.shape).repeat(2)
    if n <= MOST_PRINTED_ROWS:
        yield Formula([rf"\overline{{P}} \approx {matrix_latex(found.shape, 6 if n <= MOST_ROWS_IN_FULL else 3)}"])
    yield Prose(
        rf"The eigenvalues of $\overline{{P}}$ run from about ${number_latex(least, 4)}$ to "
        f'${number_latex(greatest, 4)}$. Its exact entries are in the certificate, under "shape".'
    )


def _loss(found: ConstantSet) -> float:
    """ℓ of Lemma 4, as the bounds use it."""
    return min(above(2 * arb(found.a) * found.F), math.inf if found.step_loss is None else found.step_loss)


def _constants_table(sets: list[ConstantSet]) -> Table:
    rows: list[tuple[str, Callable[[ConstantSet], str], str]] = [
        (r"\varepsilon", lambda s: down(s.epsilon), "lower end of the interval"),
        (r"\lambda", lambda s: up(s.lam), "upper end of the interval"),
        (r"\alpha", lambda s: down(s.alpha), "rate of contraction"),
        (r"\omega", lambda s: up(s.size), r"a number with $\lambda W \leq \omega I$"),
        (
            r"\ell",
            lambda s: up(_loss(s)),
            rf"a step loses at most ${HALF}\ell\tau^2 x'Wx$ by not switching (the paper's Lemma 5.2)",
        ),
        ("K", lambda s: up(s.K), rf"Theorem 4.1, from ${HALF}\omega \, \log(\lambda / \varepsilon)$"),
        ("L", lambda s: up(s.L), "Theorem 5.1"),
        (r"\tau_0", lambda s: down(s.tau0), "$L$ holds for steps up to this"),
    ]
    columns = ["Constant", *(f"{_set_name(each).capitalize()} set" for each in sets), "Meaning"]
    cells = [[Prose(f"${symbol}$"), *map(value, sets), Prose(meaning)] for symbol, value, meaning in rows]
    note = "The paper shows that these constants exist. Each is rechecked exactly, and rounded to its safe side."
    return Table("The constants of each set", columns, cells, note)


def _solved(found: Contents, solution: Solution) -> Iterator[Block]:
    yield _settings(solution)
    yield Heading("Proved after the run")
    yield from _afterwards(solution)
    yield from _in_advance(solution.budget, solution.finite_horizon)
    yield from solution_figures(solution, found.iterates, found.enclosure)
    if len(history := solution.history):
        made, kept = int(history.candidates.sum()), int(history.kept.sum())
        row = made, made - kept, int(history.kept.max()), solution.count
        note = "Each matrix was dropped on a checked proof against those that its step kept. The certificate "
        note += "does not hold those proofs." if solution._prunings is None else "holds those proofs."
        yield Table("What was pruned", ("Candidates", "Dropped", "Most kept", "Kept at the end"), [row], note)


def _planned(plan: RunPlan) -> Iterator[Block]:
    yield _settings(plan)
    yield from _in_advance(plan.budget, plan.finite_horizon)
    if not (plan.budget or plan.finite_horizon):
        yield f"These settings have no bound in advance. {plan.reason}"


def _settings(run: Solution | RunPlan) -> Prose:
    tolerance = (run.tolerance or run.absolute_tolerance) if isinstance(run, Solution) else run.tolerance
    settings = (
        rf"$N = {run.steps}$ steps of $\tau = {number_latex(run.tau, 6)}$, so that "
        rf"$T = {number_latex(run.horizon, 6)}$, with the pruning tolerance $\eta = {number_latex(tolerance, 6)}$"
    )
    if isinstance(run, RunPlan):
        start = _start(run.budget.initial, run.budget) if run.budget else "$V^0 = 0$"
        start = start if run.budget or run.finite_horizon else "the default start of solve"
        return Prose(f"The plan is to take {settings}, from {start}. No step has been run.")
    if _has_two_tolerances(run):
        settings += rf" and $\delta = {_up(run.absolute_tolerance)}$"
    return Prose(
        f"The run took {settings}, from {_start(run.initial, run.budget)}. The iterate $V_N$ is a maximum of "
        f"{_quadratics(run.count)}."
    )


def _start(initial: Array, budget: Budget | None) -> str:
    if not initial.any():
        return "$V^0 = 0$"
    if budget and np.allclose(initial, budget.constants.epsilon * budget.constants.shape, rtol=SAME_START, atol=0):
        return rf"the lower end of the interval, $V^0(x) \approx {HALF}\varepsilon x'Wx$"
    return f'a $V^0$ made of {_quadratics(len(initial))}, which the certificate has under "initial"'


def _quadratics(count: int) -> str:
    return "one quadratic" if count == 1 else f"{count:,} quadratics"


def _afterwards(solution: Solution) -> Iterator[Block]:
    if solution.against:
        yield Prose("The run may have started above $V$, so its iterate is compared with $V$ on both sides.")
        yield from comparison(solution.against, "V_N", solution.problem)
    elif solution.gap is not None:
        yield Prose(
            r"Each matrix of $V_N$ lies under the payoff of a switching signal, and a multiple of $V_N$ lies above a "
            "storage function, which bounds $V$ from above. This needs no assumption, and includes all rounding. For "
            "every $x$,"
        )
        upper = _raised("V_N", solution.gap, solution.absolute_gap or 0.0, solution.problem)
        yield Formula([rf"V_N(x) \leq V(x) \leq {upper}"])
    else:
        is_below = solution._error.claim.strategies is not None
        proved = r"Only $V_N \leq V$ is proved." if is_below else "The stored matrices are not proved to bound $V$."
        yield Prose(f"{'$V$ is proved to be infinite at some state. ' * solution.unbounded}{proved}")
        if reason := solution._error.reason:
            yield Prose("$V_N$".join(reason.replace("$", "").split("V_N")))


def comparison(against: Against, f: str, problem: Problem) -> Iterator[Block]:
    """The proved error of the function whose symbol is `f`, on each side of V."""
    sides = dict(zip((("V", f), (f, "V")), against.sides, strict=True))
    proved = [rf"{left}(x) \leq {_raised(right, *side, problem)}" for (left, right), side in sides.items() if side]
    if proved:
        yield Prose("For every $x$, with all rounding included,")
        yield Formula(proved)
        yield Prose("Each figure includes the gap between the bounds on $V$ that it rests on.")
    for (left, right), side in sides.items():
        if side is None:
            yield Prose(f"No bound is proved on how far ${left}$ may exceed ${right}$.")


def _raised(function: str, relative: float, absolute: float, problem: Problem) -> str:
    offset = rf" + {_up(SHORTENING * absolute / 2, DIGITS)} \, {_size(problem)}" if absolute else ""
    return rf"(1 + {_up(relative, DIGITS)}) \, {function}(x){offset}"


def _size(problem: Problem) -> str:
    return f"(1 + {SQUARE})" if problem.has_linear_terms else SQUARE


def _in_advance(budget: Budget | None, over_horizon: FiniteHorizonBound | None) -> Iterator[Block]:
    if budget or over_horizon:
        yield Heading("Known in advance, for exact flows")
        yield Prose("Here $V_N$ is what the method gives at these settings if no step has any rounding error.")
    if budget:
        yield from _budget(budget)
    if over_horizon:
        yield Prose(
            "With linear terms the flow does not contract, and the errors of the steps add up (the paper's Section "
            "7.1). The bound compares with the value over the horizon $T$, and says nothing about an infinite one:"
        )
        yield Formula([rf"0 \leq S_T[V^0](x) - V_N(x) \leq {_up(over_horizon.total, DIGITS)} \, (1 + {SQUARE})"])
        parts = {"Time step": over_horizon.time_step, "Pruning": over_horizon.pruning, "Total": over_horizon.total}
        rows = [(source, up(error, DIGITS)) for source, error in parts.items()]
        yield Table("Error budget", ("Source", Prose(f"Multiple of $1 + {SQUARE}$, at most")), rows)


@precision(BITS)
def _budget(budget: Budget) -> list[Block]:
    used, tau, tolerance = budget.constants, budget.tau, budget.tolerance
    horizon = above(used.K * (-arb(used.alpha) * tau * budget.steps).exp())
    text = "The start $V^0$ lies in the interval. At these settings Theorem 4.1 bounds the first error by "
    text += rf"${_up(horizon, DIGITS)} \, {SQUARE}$"
    if tau <= used.tau0 and tolerance <= tau * tau:
        text += rf", and Theorem 5.1 bounds the second by ${_up(above(arb(used.L) * tau), DIGITS)} \, {SQUARE}$. "
    else:
        text += r". The constant $L$ does not cover them, since it needs $\tau \leq \tau_0$ and $\eta \leq \tau^2$. "
    rate = _down(below(used.step_rate(tau, tolerance)))
    text += (
        r"The same argument also bounds the relative error (Theorem 6 of the manual). One step loses at most the "
        r"factor $(1 + \ell\tau^2 / \varepsilon)(1 + \eta)$. With $\lambda$ multiplied by the square root of that, "
        rf"the rate of contraction is still positive: it is $\hat{{\alpha}} = {rate}$. So, at every $x \neq 0$,"
    )
    forgetting = r"1 - e^{-\hat{\alpha}\tau}"
    bound = (
        r"\log\,\frac{V}{V_N} \leq e^{-\alpha T} \, \log\,\frac{\lambda}{\varepsilon} + "
        rf"\frac{{\log(1 + \ell\tau^2 / \varepsilon)}}{{{forgetting}}} + \frac{{\log(1 + \eta)}}{{{forgetting}}}"
    )
    parts = {"Horizon": budget.horizon, "Time step": budget.time_step, "Pruning": budget.pruning, "Total": budget.total}
    other_side = "V" if budget.stays_below else rf"(1 + {_up(budget.excess, DIGITS)}) \, V"
    note = Prose(
        "Each of the three terms, in this order, gives a factor 1 + error, and the factors multiply. So "
        rf"$V \leq (1 + {_up(budget.total, DIGITS)}) \, V_N$ and $V_N \leq {other_side}$ at every $x$."
    )
    rows = [(source, up(error, DIGITS)) for source, error in parts.items()]
    return [Prose(text), Formula([bound]), Table("Error budget", ("Source", "Relative error, at most"), rows, note)]


def _values(*constants: tuple[str, float | None, Callable[[float], str]]) -> Iterator[Prose]:
    """This instance's values of those constants that exist, each with its safe rounding."""
    known = [f"${symbol} = {power_of_ten(rounding(x))}$" for symbol, x, rounding in constants if x is not None]
    if known:
        yield Prose(f"This instance has {' and '.join(filter(None, [', '.join(known[:-1]), known[-1]]))}.")


def _text(value: float | None, rounding: Callable[[float], str]) -> str | None:
    return None if value is None else "∞" if value == math.inf else rounding(value)


def _up(value: float, digits: int = 6) -> str:
    return power_of_ten(up(value, digits))


def _down(value: float) -> str:
    return power_of_ten(down(value))
