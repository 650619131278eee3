"""A run as the arrays of a checkpoint, and back."""

from dataclasses import replace

import numpy as np

from certify.maxplus.iteration import Ancestry, MaxPlusRun, Settings
from certify.problem.system import System
from certify.quadratics.arrays import symmetric_stack
from certify.quadratics.covers import Covers, Tolerance
from certify.runs.checkpoints import Checkpoint, State
from certify.runs.maxplus_certificates import Selection


def state_of(run: MaxPlusRun, system: System) -> State:
    """Everything that the rest of the run and its result depend on."""
    s = run.settings
    state: State = {
        "numbers": np.array([s.tau, s.prune_L, s.prune_r, s.tolerance.relative, s.tolerance.absolute]),
        "steps": np.array(s.steps),
        "initial": s.initial,
        "matrices": run.matrices,
        "counts": np.array(run.counts, dtype=np.int64),
    }
    if (tree := run.whole_ancestry(system)) is not None:
        state["ancestry"] = np.array([tree.parents, tree.modes, tree.lengths])
    for step, pruning in enumerate(run.prunings):
        state[f"{step}.matrices"], state[f"{step}.kept"] = pruning.matrices, pruning.kept
        for part, (_, covers) in enumerate(pruning.parts):
            state |= {f"{step}.{part}.{name}": array for name, array in vars(covers).items()}
    return state


def resumed(checkpoint: Checkpoint, system: System, steps: int | None, keep_proofs: bool) -> MaxPlusRun | None:
    """The run that was saved, if there is a file. `steps`, if given, replaces its number of steps."""
    run = checkpoint.resume(lambda state: _restored(state, system, keep_proofs))
    if run and steps:
        if steps < run.done:
            raise checkpoint.refusal(f"is already at step {run.done:,}, beyond the {steps:,} asked for")
        run.settings = replace(run.settings, steps=steps)
    return run


def _restored(state: State, system: System, keep_proofs: bool) -> MaxPlusRun:
    tau, prune_L, prune_r, relative, absolute = map(float, state["numbers"])
    initial, matrices = (symmetric_stack(key, state[key], system.n) for key in ("initial", "matrices"))
    settings = Settings(tau, int(state["steps"]), prune_L, prune_r, Tolerance(relative, absolute), initial)
    tree = Ancestry(*state["ancestry"].astype(np.int64)) if "ancestry" in state else None
    run = MaxPlusRun(settings, matrices, tree, list(map(int, state["counts"])))
    if tree is not None and not tree.fits(len(initial), len(matrices), system.mode_count):
        raise ValueError("the ancestry is no tree")
    if [len(initial), *run.counts][-1] != len(matrices):
        raise ValueError("the last count is wrong")
    run.prunings = [_pruning(state, step) for step in range(run.done if keep_proofs else 0)]
    return run


def _pruning(state: State, step: int) -> Selection:
    parts: list[Covers] = []
    while f"{step}.{len(parts)}.dropped" in state:
        names = ("starts", "indices", "numbers", "dropped")
        parts.append(Covers(*(state[f"{step}.{len(parts)}.{name}"] for name in names)))
    return Selection(state[f"{step}.matrices"], state[f"{step}.kept"], [(part.dropped, part) for part in parts])
