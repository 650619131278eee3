"""The opening of a report, in three sentences: the system, the question and the answer."""

import math
from collections.abc import Iterator
from decimal import Decimal

from certify.bounds.enclose.against import Against, OffsetBound
from certify.bounds.enclose.result import SHORTENING, Enclosure
from certify.bounds.search.wording import is_driven
from certify.bounds.stability.result import Stability
from certify.maxplus.check.constants import Constants
from certify.maxplus.solve.result import Solution
from certify.problem.arguments import counted
from certify.reporting.contents import Contents
from certify.reporting.document import Fact
from certify.runs.results import Status, down, relative_gap, up

# A percentage between 10 to this power and its reciprocal is written with no exponent.
PLAIN_DECADES = 7
# The ends of a bracket are shown with this many digits more than they share.
SPARE_DIGITS = 2
# They get at least this many digits.
LEAST_DIGITS = 4
# They get at most this many digits.
MOST_DIGITS = 12


def percent(bound: float, digits: int | None = 3) -> str:
    """An upper bound as a percentage, rounded up to these `digits`, or else in full."""
    hundredths = (100 * Decimal(up(bound, digits) if digits else repr(float(bound)))).normalize()
    return f"{hundredths:f}%" if abs(hundredths.adjusted()) <= PLAIN_DECADES else f"{hundredths:e}%"


def gap_in_words(result: Enclosure | Solution) -> str:
    """A proved gap, with each part that is not relative."""
    text, size = percent(result.gap or 0.0), "(1 + |x|²)" if result.problem.has_linear_terms else "|x|²"
    # Where the lower bound is negative, a gap that is rounded up claims more, so the other parts make up for it.
    factor = 1.0 if float(up(result.gap or 0.0, 3)) == result.gap else SHORTENING
    if result.absolute_gap:
        text += f" plus {up(factor * result.absolute_gap / 2, 2)} {size}"
    if constant := getattr(result, "constant_gap", None):
        text += f" plus {up(factor * constant, 2)}"
    return text


def the_question(found: Contents) -> str:
    """The system, and what is asked about it."""
    problem, least_dwell = found.problem, found.stability and found.stability.least_dwell
    kind, energy = ("affine", "payoff") if problem.has_linear_terms else ("linear", "output energy")
    switching = "does not switch"
    if problem.mode_count > 1:
        switching = f"switches between {problem.mode_count:,} modes{'' if least_dwell else problem.switching.manner}"
    if (p := problem.parameter) and problem.rate is not None:
        switching = (
            f"is interpolated between {len(p):,} models, over a parameter from {p[0]:.6g} to {p[-1]:.6g} that "
            + (f"changes by at most {problem.rate:.15g} in a unit of time" if problem.rate else "stays constant")
        )
    time = problem.switching.time.qualifier
    system = f"This {kind} system{time} has {counted(problem.n, 'state')} and {switching}."
    questions = []
    if found.stability:
        asked = "how long must each mode last to make it stable" if least_dwell else "does every motion die out"
        questions.append("if its constant drive l2 is left out, " * is_driven(problem) + asked)
    if found.gain:
        questions.append("how much can it amplify a disturbance (its gain)")
    if isinstance(found.given, Constants):
        questions.append(f"do the convergence theorems of the max-plus method apply to it, at γ = {found.gamma:.15g}")
    if found.about_value:
        questions.append(
            f"how much {energy} can the worst case draw from a given state, less the cost of the disturbance at "
            f"γ = {found.gamma:.15g} (its value V)"
        )
    question = ", and ".join(questions)
    if required := found.required:
        question += f", and is its {required.quantity} at most {required._limit}, as required"
    return f"{system} {question[0].upper()}{question[1:]}?"


def the_answer(found: Contents) -> str:
    """The verdict, and each figure that answers the question."""
    if isinstance(found.given, Constants):
        return _of_constants(found, found.given)
    clauses = [_of_stability(found.stability)] if found.stability else []
    if found.gain:
        clauses.append(_of_gain(found.gain.lower, found.gain_at_most))
    if found.about_value:
        clauses += [_of_value(found), *_of_own_functions(found)]
    ending = "; the run was interrupted" * found.interrupted
    for result in found.lead, found.gain or found.lead:
        asked = getattr(result, "requested_gap", None)
        if (
            asked
            and result is not found.required
            and (result.gap or 0) > asked
            and found.status_of(result) is Status.UNDECIDED
        ):
            ending += f"; the gap of {asked:g} that was asked for was not reached"
            break
    if (run := found.solution) and (found.options.run or run is found.given) and run.status is Status.UNDECIDED:
        unmet = f"the accuracy {run.accuracy:g} was not proved" if run.accuracy else "the iteration stopped early"
        ending += f"; {unmet}" * (not found.interrupted)
    return f"{_verdict(found)}: {', and '.join(clauses)}{ending}."


def _verdict(found: Contents) -> str:
    if required := found.required:
        return f"Requirement {required.requirement}"
    if stability := found.stability:
        without = " without its constant drive" * is_driven(found.problem)
        long_enough = stability.least_dwell and stability.upper
        return ("Stable with a long enough dwell time" if long_enough else stability.verdict.capitalize()) + without
    if found.status is Status.NO:
        return "Unbounded"
    bounded = [found.gain_at_most < math.inf] * bool(found.gain) + [found.bounded] * found.about_value
    return "Certified" if all(bounded) else "Partly certified" if any(bounded) else "Undecided"


def _between(lower: float, upper: float | None) -> str:
    if upper is None or upper == math.inf:
        return f"at least {down(lower, 5)}, with no upper bound proved" if lower > -math.inf else "unknown"
    if lower == upper:
        return f"exactly {lower}".removesuffix(".0")
    if lower == -math.inf:
        return f"at most {up(upper, 5)}"
    shared = -math.floor(math.log10((upper - lower) / max(abs(lower), abs(upper))))
    digits = min(max(shared + SPARE_DIGITS, LEAST_DIGITS), MOST_DIGITS)
    return f"between {down(lower, digits)} and {up(upper, digits)}"


def _of_stability(stability: Stability) -> str:
    if stability.lower == math.inf:
        return "no dwell time is enough, since a mode grows on its own"
    quantity = stability.quantity
    if not stability.least_dwell:
        growth = stability.problem.switching.time.growth_name
        quantity = f"fastest {growth} (the {quantity})"
    if (rate := stability.rate_lower) is not None and stability._is_sampled_fast:
        in_seconds = f"as a rate, {_between(rate, stability.rate_upper)} per {stability._unit}"
        return f"the {quantity} is {_between(stability.lower, stability.upper)} ({in_seconds})"
    return f"the {quantity} is {_between(stability.lower, stability.upper)}"


def _of_gain(lower: float, upper: float) -> str:
    if lower == math.inf:
        return "the gain is infinite"
    gap = relative_gap(lower, upper)
    return f"the gain is {_between(lower, upper)}" + (f" ({percent(gap)} apart)" if 0 < gap < math.inf else "")


def _of_value(found: Contents) -> str:
    enclosure, gain, solution = found.enclosure, found.gain, found.solution
    gain_under_gamma = found.gain_at_most <= found.gamma
    if gain and found.gain_over_gamma:
        return "so V is infinite at this γ" if gain.lower < math.inf else "so is V"
    if found.unbounded:
        return "V is infinite at " + ("a state that no disturbance can reach" if gain_under_gamma else "some state")
    if enclosure and enclosure.upper:
        return _of_enclosure(enclosure, found.named)
    if solution and found.bounded:
        return _of_iterate(solution)
    if gain and gain_under_gamma:
        where = "" if gain.count and not gain._proof.minimal else " at every state that a disturbance can reach"
        return f"so V is finite{where}, though no gap is proved for it"
    if found.theorems_apply:
        return "V is finite, though no gap is proved for it"
    return "V has a lower bound only, and may be infinite" if enclosure else "no upper bound on V is proved"


def _of_own_functions(found: Contents) -> Iterator[str]:
    """What is proved about an iterate or the caller's matrices, beside an enclosure."""
    if not (enclosure := found.enclosure) or found.unbounded:
        return
    if enclosure.against:
        yield _of_comparison(enclosure.against, "the maximum of the given matrices", found.problem.has_linear_terms)
    if (solution := found.solution) and found.is_error_report and enclosure.upper:
        yield _of_iterate(solution)


def _of_iterate(solution: Solution) -> str:
    if solution.against:
        return _of_comparison(solution.against, "the max-plus iterate", solution.problem.has_linear_terms)
    if solution.gap is None:
        return "no error is proved for the max-plus iterate"
    return f"V exceeds the max-plus iterate by at most {gap_in_words(solution)} at every state"


def _of_comparison(against: Against, function: str, linear_terms: bool) -> str:
    def amount(side: OffsetBound | None) -> str:
        if side is None:
            return "an amount that is not bounded here"
        size = "(1 + |x|²)" if linear_terms else "|x|²"
        offset = f" plus {up(SHORTENING * side.absolute / 2, 2)} {size}" if side.absolute else ""
        return f"at most {percent(side.relative)}{offset}"

    shortfall, excess = map(amount, against.sides)
    return f"at every state V exceeds {function} by {shortfall}, and {function} exceeds V by {excess}"


def _of_constants(found: Contents, constants: Constants) -> str:
    if not (used := found.constant_set):
        return f"{'Not certified' if constants.status is Status.NO else 'Undecided'}: {constants.reason}"
    holding = "Assumptions 1 and 2 hold, and " if constants.assumption2 else ""
    text = f"Certified: {holding}Theorems 4.1 and 5.1 apply, with the rate α = {down(used.alpha, 4)}"
    if (plan := constants.plan) and plan.budget:
        text += f"; for exact flows, the planned run has a relative error of at most {percent(plan.budget.total)}"
    return f"{text}."


def key_figures(found: Contents) -> Iterator[Fact]:
    """The figures that a report on the iteration shows under its verdict."""
    solution, budget = found.solution, found.run.budget if found.run else None
    if solution and solution.proved_error_bound is not None:
        yield Fact("Proved error", percent(solution.proved_error_bound), "at every state, rounding included")
    if budget:
        yield Fact("Bound in advance", percent(budget.total), "from the theorems, for exact flows")
    if (constants := found.constants) and constants.clauses:
        answers = constants.assumption1, constants.assumption2
        outcome = "both hold" if all(answers) else "undecided" if False not in answers else "1 fails"
        outcome = "2 fails" if answers == (True, False) else outcome
        use = "the theorems apply" if found.theorems_apply else "no theorem is used"
        yield Fact("Assumptions", outcome, "for the quadratic part only" if found.problem.has_linear_terms else use)
    if used := found.constant_set:
        yield Fact("Rate α", down(used.alpha, 4), "of contraction of the Riccati flow")


def _of_enclosure(enclosure: Enclosure, named: bool) -> str:
    points, where = enclosure.points, "at every state"
    if len(points) == 1 and named:
        return f"V is {_between(points[0].lower, points[0].upper)} at the named state"
    if enclosure.gap is None:
        return "V lies between two proved bounds, with no relative gap"
    if points:
        seen = " that the output sees" * (len(points) < enclosure.problem.n)
        where = "at each named state" if named else f"along each coordinate{seen}"
    return f"the bounds on V differ by at most {gap_in_words(enclosure)} {where}"
