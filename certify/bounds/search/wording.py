"""Witnesses and cycles in words."""

from itertools import groupby
from operator import itemgetter

from certify.problem.arguments import counted
from certify.problem.model import Problem
from certify.runs.certificate import (
    FeedthroughWitness,
    ForcedWitness,
    FrequencyWitness,
    GrowthWitness,
    PeriodicWitness,
    PoleWitness,
    Signal,
    Witness,
)
from certify.runs.labels import mode_cell
from certify.runs.results import Cell, Table

MOST_ROWS = 40


def is_driven(problem: Problem) -> bool:
    """Stability is about the motion without the term l2. With that term, a stable system need not come to rest."""
    return any(mode.l2 is not None and mode.l2.any() for mode in problem.modes)


def cause_in_words(problem: Problem, witness: Witness) -> str:
    """Why V is infinite."""
    match witness:
        case GrowthWitness():
            return "With no disturbance, a checked switching cycle keeps a motion from decaying, so no γ helps."
        case PoleWitness(mode):
            return (
                f"Mode {mode_cell(problem, mode)} has a motion that the cost sees and that never decays, so no γ helps."
            )
        case PeriodicWitness():
            return "A checked periodic orbit earns a positive payoff in every period."
        case FrequencyWitness(mode) | FeedthroughWitness(mode):
            return f"In mode {mode_cell(problem, mode)}, a disturbance earns more than it costs: γ is under the gain."
    return "Along a checked switching cycle, a disturbance earns more than it costs: γ is under the gain."


def signal_in_words(problem: Problem, witness: Witness) -> str:
    """The switching and the disturbance that attain a gain."""
    match witness:
        case PoleWitness(mode):
            return f"a pole of mode {mode_cell(problem, mode)} that does not decay"
        case FeedthroughWitness(mode):
            return f"the feedthrough of mode {mode_cell(problem, mode)}"
        case FrequencyWitness(mode, frequency):
            return f"{_harmonic(frequency / problem.switching.time.tick)} under mode {mode_cell(problem, mode)}"
    assert isinstance(witness, ForcedWitness | GrowthWitness)
    if (values := witness.cycle.values) is not None:
        period, low, high = _period(problem, witness.cycle), values.min(), values.max()
        motion = f"with p between {low:.4g} and {high:.4g}, in a period of {period:.4g}"
        if isinstance(witness, GrowthWitness):
            return f"growth {motion}" if low < high else f"growth at p = {low:.6g}"
        return f"a disturbance {motion}" if low < high else f"{_harmonic(witness.phase / period)} at p = {low:.6g}"
    modes, period = _modes(problem, witness.cycle), _period(problem, witness.cycle)
    listed, count = ", ".join(str(mode_cell(problem, m)) for m in sorted(set(modes))), len(set(modes))
    switching = f"a cycle of modes {listed} with period {period:.4g}" if count > 1 else f"mode {listed}"
    if isinstance(witness, GrowthWitness):
        return f"growth under {switching}"
    if len(modes) > max(2 * count - 2, 1):  # More than fast switching through the modes and back.
        return (
            f"a disturbance in {len(modes)} {'steps' if witness.cycle.counts is None else 'pieces'} under {switching}"
        )
    return f"{_harmonic(witness.phase / period)} under {switching}"


def cycle_table(problem: Problem, cycle: Signal) -> Table:
    """One period, with a row for each run of one mode, or for each rest and ramp of a parameter."""
    if cycle.values is not None:
        return _motion_table(cycle)
    in_steps = problem.switching.time.discrete
    segments = zip(_modes(problem, cycle), cycle.lengths.astype(int if in_steps else float).tolist(), strict=True)
    runs = [(mode, sum(length for _, length in run)) for mode, run in groupby(segments, itemgetter(0))]
    if len(runs) > 1 and runs[0][0] == runs[-1][0]:  # The period begins in the middle of a run.
        mode, length = runs.pop()
        runs[0] = mode, length + runs[0][1]
    note = (
        f"It repeats after {counted(int(cycle.lengths.sum()), 'step')}."
        if in_steps
        else f"Its period is {_period(problem, cycle):.6g}."
    )
    rows: list[tuple[Cell, Cell]] = [(str(mode_cell(problem, mode)), length) for mode, length in runs[:MOST_ROWS]]
    if len(runs) > MOST_ROWS:
        note += f" These are the first {MOST_ROWS} of its {len(runs)} runs."
    if len(runs) == 1 and not in_steps:
        rows, note = [(rows[0][0], None)], "This mode runs for ever."
    return Table("Worst cycle", ("mode", "steps" if in_steps else "duration"), rows, note)


def _motion_table(cycle: Signal) -> Table:
    values, durations = cycle.legs()
    rows: list[tuple[Cell, ...]] = list(zip(values[:-1].tolist(), values[1:].tolist(), durations.tolist(), strict=True))
    note = f"The parameter moves at a constant rate from each value to the next. Its period is {durations.sum():.6g}."
    if len(rows) == 1:
        rows, note = [(*rows[0][:2], None)], "The parameter stays there for ever."
    note += f" These are the first {MOST_ROWS} of {len(rows)} rows." * (len(rows) > MOST_ROWS)
    return Table("Worst motion of the parameter", ("from", "to", "duration"), rows[:MOST_ROWS], note)


def _modes(problem: Problem, cycle: Signal) -> list[int]:
    return list(problem.graph.label_modes[cycle.modes].tolist())


def _period(problem: Problem, cycle: Signal) -> float:
    return float(cycle.lengths.sum()) * problem.switching.time.tick


def _harmonic(frequency: float) -> str:
    return f"a disturbance of angular frequency {abs(frequency):.4g}" if frequency else "a steady disturbance"
