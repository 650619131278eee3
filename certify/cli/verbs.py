"""The commands that run a verb on problems. Each declares its options, under the names of the verb's keywords."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from certify.cli.options import (
    AbsoluteAccuracy,
    Accuracy,
    AsJson,
    AtMost,
    Certificate,
    Checkpoint,
    Exact,
    Gamma,
    Gap,
    Initial,
    KeepProofs,
    Lambda,
    LeastDwell,
    MaxMatrices,
    Page,
    ProblemName,
    PruneExponent,
    PruneFactor,
    Pruner,
    Quiet,
    Seed,
    Solver,
    States,
    Steps,
    Tau,
    TimeLimit,
    Use,
    Weighted,
    Width,
)
from certify.cli.running import run_and_save, run_and_write, run_prune, run_report, run_sweep
from certify.runs.results import Status


def report(
    name: Annotated[
        str, Argument(metavar="PROBLEM", help="A problem, or a result that any command has saved with --out.")
    ],
    out: Page = None,
    gap: Gap = None,
    at_most: AtMost = None,
    at: States = None,
    time_limit: Annotated[
        float | None, Option(metavar="S", help="Seconds for the whole run.  [default: at most 60]")
    ] = None,
    gain: Annotated[bool, Option("--gain", help="Also bracket the L2 gain.")] = False,
    seed: Seed = 0,
    gamma: Gamma = None,
    tau: Tau = None,
    steps: Steps = None,
    accuracy: Accuracy = None,
    absolute_accuracy: AbsoluteAccuracy = None,
    prune_L: PruneFactor = None,
    prune_r: PruneExponent = None,
    pruner: Pruner = None,
    solver: Solver = None,
    initial: Initial = None,
    max_matrices: MaxMatrices = None,
    keep_proofs: KeepProofs = False,
    checkpoint: Checkpoint = None,
    use: Use = None,
    as_json: AsJson = False,
    quiet: Quiet = False,
) -> Status:
    """Write an error-bound report on a problem or a saved result.

    The options from --tau to --checkpoint are those of solve, and set the run that the report is about.
    """
    return run_report(**locals())


def enclose(
    name: ProblemName,
    gap: Gap = 1e-2,
    at: States = None,
    against: Annotated[
        str | None, Option(metavar="FILE", help="Also prove the error of these matrices, read as by prune.")
    ] = None,
    time_limit: TimeLimit = 60,
    seed: Seed = 0,
    gamma: Gamma = None,
    checkpoint: Checkpoint = None,
    out: Certificate = None,
    use: Use = None,
    as_json: AsJson = False,
    quiet: Quiet = False,
) -> Status:
    """Prove lower <= V <= upper everywhere, or that V is unbounded."""
    return run_and_save("enclose", **locals())


def gain(
    name: ProblemName,
    gap: Gap = 1e-2,
    at_most: AtMost = None,
    time_limit: TimeLimit = 60,
    seed: Seed = 0,
    checkpoint: Checkpoint = None,
    out: Certificate = None,
    use: Use = None,
    as_json: AsJson = False,
    quiet: Quiet = False,
) -> Status:
    """Prove a bracket on the L2 gain under all allowed switching."""
    return run_and_save("gain", **locals())


def stability(
    name: ProblemName,
    gap: Width = 1e-2,
    at_most: AtMost = None,
    time_limit: TimeLimit = 60,
    least_dwell: LeastDwell = False,
    seed: Seed = 0,
    out: Certificate = None,
    use: Use = None,
    as_json: AsJson = False,
    quiet: Quiet = False,
) -> Status:
    """Bracket the joint spectral radius or the Lyapunov exponent."""
    return run_and_save("stability", **locals())


def check(
    name: ProblemName,
    tau: Annotated[float | None, Option(metavar="T", help="Bound the error of a run with this time step.")] = None,
    steps: Annotated[int | None, Option(metavar="N", help="The number of steps of that run.")] = None,
    accuracy: Annotated[
        float | None, Option(metavar="E", help="Plan the shortest run whose relative error is at most E.")
    ] = None,
    prune_L: PruneFactor = None,
    prune_r: PruneExponent = None,
    lam: Lambda = None,
    weighted: Weighted = True,
    solver: Solver = None,
    time_limit: TimeLimit = None,
    gamma: Gamma = None,
    out: Certificate = None,
    use: Use = None,
    as_json: AsJson = False,
    quiet: Quiet = False,
) -> Status:
    """Test the paper's assumptions, and bound the error in advance."""
    return run_and_save("check", **locals())


def solve(
    name: ProblemName,
    tau: Tau = None,
    steps: Steps = None,
    accuracy: Accuracy = None,
    absolute_accuracy: AbsoluteAccuracy = None,
    prune_L: PruneFactor = None,
    prune_r: PruneExponent = None,
    pruner: Pruner = None,
    solver: Solver = None,
    initial: Initial = None,
    max_matrices: MaxMatrices = None,
    time_limit: TimeLimit = None,
    keep_proofs: KeepProofs = False,
    gamma: Gamma = None,
    checkpoint: Checkpoint = None,
    out: Certificate = None,
    use: Use = None,
    as_json: AsJson = False,
    quiet: Quiet = False,
) -> Status:
    """Run the paper's max-plus iteration, and prove its error."""
    return run_and_save("solve", **locals())


def prune(
    file: Annotated[
        str,
        Argument(
            metavar="FILE",
            help="A .mat, .npz or .json file with the stack P, and p and c for linear terms; a saved solution; "
            "or four_state_iterates, an example.",
        ),
    ],
    tolerance: Annotated[float, Option(metavar="ETA", help="Prove all <= (1 + ETA) * kept, at every x.")],
    absolute_tolerance: Annotated[
        float | None, Option(metavar="DELTA", help="Allow DELTA * |x|^2 / 2 on top of that.  [default: 0]")
    ] = None,
    pruner: Pruner = None,
    solver: Solver = None,
    time_limit: Annotated[
        float | None, Option(metavar="S", help="End after S seconds, and keep what is undecided.")
    ] = None,
    out: Certificate = None,
    as_json: AsJson = False,
    quiet: Quiet = False,
) -> Status:
    """Drop matrices from a maximum of quadratics, within a tolerance."""
    return run_prune(**locals())


def study(
    name: ProblemName,
    out: Page = None,
    taus: Annotated[
        list[float] | None, Option("--tau", metavar="T", help="A time step to try. Repeat it for each one.")
    ] = None,
    time_limit: TimeLimit = 60,
    seed: Seed = 0,
    gamma: Gamma = None,
    use: Use = None,
    as_json: AsJson = False,
    quiet: Quiet = False,
) -> Status:
    """Measure the iteration's convergence against the theorems."""
    return run_and_write("study", **locals())


def sweep(
    verb: Annotated[
        str, Argument(metavar="VERB", help="check, solve, enclose, gain, stability, verify, report or study.")
    ],
    problems: Annotated[list[str], Argument(metavar="FILE...", help="Problems, or certificates for verify.")],
    gamma: Annotated[
        str | None, Option(metavar="RANGE", help="Run at each gamma: 1,2,5 or FROM:TO:COUNT[:log].")
    ] = None,
    rate: Annotated[
        str | None, Option(metavar="RANGE", help="Run a problem with a parameter at each rate, given likewise.")
    ] = None,
    out: Annotated[
        Path | None,
        Option("--out", "-o", metavar="PATH", help="The report, the CSV file, or a folder.  [default: reports]"),
    ] = None,
    workers: Annotated[int | None, Option(metavar="N", help="Local processes.  [default: one a core]")] = None,
    scheduler: Annotated[str | None, Option(metavar="ADDRESS", help="Run on this Dask cluster.")] = None,
    fresh: Annotated[bool, Option("--fresh", help="Repeat the runs that are already done.")] = False,
    gap: Gap = None,
    at_most: AtMost = None,
    time_limit: TimeLimit = None,
    seed: Seed = None,
    at: States = None,
    least_dwell: LeastDwell = None,
    tau: Tau = None,
    steps: Steps = None,
    accuracy: Accuracy = None,
    absolute_accuracy: AbsoluteAccuracy = None,
    prune_L: PruneFactor = None,
    prune_r: PruneExponent = None,
    pruner: Pruner = None,
    solver: Solver = None,
    max_matrices: MaxMatrices = None,
    keep_proofs: KeepProofs = None,
    lam: Lambda = None,
    weighted: Weighted = None,
    exact: Exact = None,
    use: Use = None,
    as_json: AsJson = False,
    quiet: Quiet = False,
) -> Status:
    """Run a command over many files, gammas or rates, into one table.

    The options from --gap to --exact are those of the verbs, and apply to each run.
    """
    return run_sweep(**locals())
