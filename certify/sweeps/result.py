"""What a sweep returns: one row a run."""

from collections import Counter, defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from certify.runs.results import Cell, Result, Status, Table
from certify.sweeps.jobs import COLUMNS, Outcome, SweepColumn

# A sweep's exit status is the first of these that any run has.
_WORST_FIRST = (Status.BAD_INPUT, Status.UNDECIDED, Status.NO, Status.DONE)


@dataclass(frozen=True)
class SweepRun:
    """One problem at one γ. `folder` holds its files, and `reused` says that an earlier sweep made them.

    With a parameter it has a `rate`, and `table` is a digest of the scheduled system without that.
    """

    problem: str
    name: str | None
    gamma: float | None
    outcome: Outcome
    folder: Path | None = None
    reused: bool = False
    notices: tuple[str, ...] = ()
    rate: float | None = None
    table: str | None = None


@dataclass(frozen=True, eq=False, repr=False)
class Sweep(Result):
    """The table that `sweep` gathers.

    Attributes
    ----------
    rows : list of dict
        One for each run, in the order asked for.
    report, table : pathlib.Path
        The files that were written.
    stopped : str
        Why some runs were not made. It is empty if all were.
    verb, options
        What was run, and the options that each run was given.
    runs : tuple
        For each row: its `problem`, `gamma`, `rate`, `outcome`, and the `folder` of its files.

    Examples
    --------
    >>> import certify
    >>> certify.sweep("check", ["scalar"], out="checks.json", workers=1).table.name
    'checks.csv'
    """

    verb: str
    options: Mapping[str, Any]
    runs: tuple[SweepRun, ...]
    report: Path
    table: Path
    stopped: str = ""

    @property
    def status(self) -> Status:
        """The worst status of any run: bad input, then undecided, then a definite no."""
        return min((run.outcome.status for run in self.runs), key=_WORST_FIRST.index)

    @property
    def reused(self) -> int:
        """How many runs were skipped, as done before."""
        return sum(run.reused for run in self.runs)

    @cached_property
    def _has_rates(self) -> bool:
        return any(run.rate is not None for run in self.runs)

    @property
    def notices(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(f"{run.problem}: {notice}" for run in self.runs for notice in run.notices))

    @property
    def headline(self) -> str:
        counts = Counter(_verdict(run.outcome) for run in self.runs)
        verdicts = ", ".join(f"{verdict} ({count})" for verdict, count in counts.most_common())
        reused = f" Skipped {self.reused} already done." if self.reused else ""
        stopped = f" {self.stopped} Run the sweep again to finish it." if self.stopped else ""
        return f"{len(self.runs)} run{'s' * (len(self.runs) > 1)} of {self.verb}: {verdicts}.{reused}{stopped}"

    @property
    def rows(self) -> list[dict[str, Cell]]:
        """The table with all its digits, as the CSV file has it. ``pandas.DataFrame`` takes it as it is."""
        return [
            {
                "problem": run.problem,
                "name": run.name,
                "gamma": run.gamma,
                **({"rate": run.rate} if self._has_rates else {}),
                "verdict": run.outcome.verdict,
                "status": int(run.outcome.status),
                **{column.name: run.outcome.figures.get(column.name) for column in COLUMNS[self.verb]},
                "seconds": run.outcome.seconds,
                "reused": run.reused,
                "folder": None if run.folder is None else str(run.folder),
                "message": run.outcome.message,
                "notices": " ".join(run.notices),
            }
            for run in self.runs
        ]

    def to_dict(self) -> dict[str, Any]:
        return {
            "verb": self.verb,
            "options": dict(self.options),
            "reused": self.reused,
            "stopped": self.stopped,
            "rows": self.rows,
        }

    def tables(self) -> list[Table]:
        """One row a run, then the reason for each run that was not done as asked."""
        columns = [
            column
            for column in COLUMNS[self.verb]
            if any(run.outcome.figures.get(column.name) is not None for run in self.runs)
        ]
        names = [column.name.replace("_", " ") for column in columns]
        rows = [self._shown(number, run, columns) for number, run in enumerate(self.runs, 1)]
        tables = [
            Table("Runs", ["run", "problem", "γ", *["rate"] * self._has_rates, "verdict", *names, "seconds"], rows)
        ]
        numbers = defaultdict(list)
        for number, run in enumerate(self.runs, 1):
            if run.outcome.status != Status.DONE and run.outcome.message:
                numbers[run.outcome.message].append(str(number))
        reasons: list[list[Cell]] = [[", ".join(runs), message] for message, runs in numbers.items()]
        return tables + ([Table("Reasons", ["runs", "message"], reasons)] if reasons else [])

    def _shown(self, number: int, run: SweepRun, columns: list[SweepColumn]) -> list[Cell]:
        figures = [(column, run.outcome.figures.get(column.name)) for column in columns]
        cells = [column.rounded(value) if isinstance(value, float) else value for column, value in figures]
        seconds = None if run.outcome.seconds is None else f"{run.outcome.seconds:.1f}"
        return [number, run.problem, run.gamma, *[run.rate] * self._has_rates, _verdict(run.outcome), *cells, seconds]


def _verdict(outcome: Outcome) -> str:
    short = outcome.verdict == "certified" and outcome.status == Status.UNDECIDED
    return "certified, gap not reached" if short else outcome.verdict
