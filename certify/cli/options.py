"""The arguments and options of the commands. Help texts keep to ASCII."""

from pathlib import Path
from typing import Annotated, Literal

from typer import Argument, Option

AsJson = Annotated[bool, Option("--json", help="Print one JSON object and nothing else.")]
Quiet = Annotated[bool, Option("--quiet", "-q", help="Show no progress.")]

# Files
ProblemName = Annotated[
    str, Argument(metavar="PROBLEM", help="A .toml, .json, .mat or .npz file, or a name from 'certify problems'.")
]
Use = Annotated[
    list[str] | None,
    Option(
        metavar="KEY=NAME",
        help="Take a key of the problem from a variable or a number: A=plant.Af, system=sys, dt=0.04. Repeatable.",
    ),
]
Saved = Annotated[str, Argument(metavar="RESULT", help="A file saved by enclose, solve, gain or stability with --out.")]
Verify = Annotated[bool, Option(help="Run the checker on RESULT first. Without it, nothing counts as proved.")]
Certificate = Annotated[
    Path | None, Option("--out", "-o", metavar="FILE", help="Save the result and its proof, as .json or .mat.")
]
Page = Annotated[
    Path | None, Option("--out", "-o", metavar="FILE", help="A .html, .md, .json or .tex file.  [default: in reports/]")
]
Spreadsheet = Annotated[
    Path | None, Option("--out", "-o", metavar="FILE", help="Write every row, as .csv, .json or .mat.")
]
Checkpoint = Annotated[
    Path | None,
    Option("--checkpoint", "--resume", metavar="FILE", help="Keep the run's state here; resume if it exists."),
]

# The verbs' keywords. Where one is None, the library's default holds.
Gamma = Annotated[float | None, Option(metavar="G", help="Use this gamma in place of the file's.")]
Gap = Annotated[float | None, Option(metavar="G", help="Stop once upper <= (1 + G) * lower is proved.")]
Width = Annotated[float, Option(metavar="G", help="Stop once upper - lower <= G * |lower| is proved, with a verdict.")]
AtMost = Annotated[
    float | None,
    Option(metavar="X", help="Require the answer to be at most X. Exit with 0 if met, 1 if violated, 3 if undecided."),
]
TimeLimit = Annotated[float | None, Option(metavar="S", help="End a run after S seconds, with its best result.")]
Seed = Annotated[int | None, Option(metavar="N", help="Seed of the random search.")]
States = Annotated[
    list[str] | None,
    Option(metavar="X", help="Bound V at this state, such as 1,0, and aim for the gap there. Repeatable."),
]
LeastDwell = Annotated[
    bool | None, Option("--least-dwell", help="Bracket the least dwell time that makes the system stable instead.")
]
Lambda = Annotated[float | None, Option("--lambda", "--lam", metavar="X", help="Give the constants at this lambda.")]
Weighted = Annotated[bool | None, Option(help="Search for a weight matrix in place of lambda * I.")]
Exact = Annotated[bool | None, Option("--exact", help="Decide every matrix inequality in rational arithmetic. Slower.")]
Tau = Annotated[float | None, Option(metavar="T", help="The time step. Discrete time needs none.")]
Steps = Annotated[int | None, Option(metavar="N", help="The number of steps.")]
Accuracy = Annotated[
    float | None, Option(metavar="E", help="Refine tau, the steps and the pruning until this relative error is proved.")
]
AbsoluteAccuracy = Annotated[
    float | None, Option(metavar="E", help="The absolute error that --accuracy may leave. Linear terms need one.")
]
PruneFactor = Annotated[float | None, Option("--prune-L", metavar="C", help="Prune at the tolerance C * tau^R.")]
PruneExponent = Annotated[float | None, Option(metavar="R", help="The exponent of that tolerance.")]
Pruner = Annotated[Literal["fast", "cvxpy"] | None, Option(help="What finds the pruning proofs.  [default: fast]")]
Solver = Annotated[
    str | None, Option(metavar="NAME", help="Any SDP solver that cvxpy has, such as SCS.  [default: CLARABEL]")
]
Initial = Annotated[
    float | None, Option(metavar="C", help="Start from the matrix C * I.  [default: the interval's lower end]")
]
MaxMatrices = Annotated[
    int | None, Option(metavar="K", help="Stop, with the result so far, before keeping more than K.")
]
KeepProofs = Annotated[bool | None, Option("--keep-proofs", help="Save every pruning proof, for 'certify verify'.")]
