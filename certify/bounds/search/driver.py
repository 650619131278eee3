"""The one driver: it shares out the time among the searches, and has each finding checked.

The searches never learn the gap that was asked. They get an *aim*, the first gap on a fixed ladder that is not yet
proved, and the gap asked only says when to stop. So a run that is asked for more repeats the run that is asked for
less, and then goes on. A search that has ended starts again when the aim is lowered.
"""

import math
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any, Generic

import numpy as np
from threadpoolctl import threadpool_limits

from certify.bounds.search.strategies import BlowUp
from certify.bounds.search.task import Found, Obstacle, SearchFor, Turn
from certify.errors import InputError, OutputError
from certify.numerics.clock import Clock, running_for
from certify.numerics.compiled import announcing_compilation
from certify.problem.arguments import shown
from certify.problem.model import Problem
from certify.proof.deadline import OutOfTime, deadline
from certify.runs.checkpoints import Checkpoint, State
from certify.runs.requirement import UNDECIDED
from certify.runs.results import OnProgress, Progress

# The aims, in turn. The first is the default gap.
LADDER = tuple(float(f"1e-{digits}") for digits in range(2, 17))
# A search that has ended starts again once the aim is at most this fraction of the one that it started with.
FINER = 0.5
# A search keeps its turn while each of its findings leaves at most this fraction of the gap.
USEFUL = 0.9
# A turn that the clock ends halves the search's next one, down to this fraction of the time limit.
LEAST_SHARE = 0.01
# A run was still improving if a useful finding came after this fraction of its time.
RECENT = 0.3
# Under a limit of fewer seconds than this, a turn is too short to show that its search has stopped improving.
SHORT_LIMIT = 5.0
# A step or a check that is under way at the time limit may overrun it by this fraction, plus `GRACE_SECONDS`.
GRACE_SHARE = 0.05
# The seconds by which it may overrun even the shortest limit.
GRACE_SECONDS = 1.0

# What ends one search, while the others go on. The last three are how rounding and overflow show.
FAILURES: dict[type[BaseException], Obstacle] = {
    OutOfTime: Obstacle.TIME,
    MemoryError: Obstacle.MEMORY,
    BlowUp: Obstacle.CRITICAL,
}
FAILURES |= dict.fromkeys((np.linalg.LinAlgError, ArithmeticError, InputError), Obstacle.ROUNDING)


class Question(ABC, Generic[Found]):
    """What a verb asks, with the best answer that the checker has accepted.

    The answer is replaced in one assignment, so an interrupt at any moment leaves a valid certificate.
    """

    requested_gap: float

    @abstractmethod
    def searches(self, clock: Clock) -> Sequence[tuple[SearchFor[Found], float]]:
        """The searches in the order of their turns, each with the fraction of the time limit that a turn may take.

        A second call with the same clock gives the same list afresh, for the same task.
        """

    @abstractmethod
    def offer(self, finding: Found) -> bool:
        """Take a finding if it improves the answer and the checker accepts it."""

    @property
    @abstractmethod
    def gap(self) -> float:
        """The gap that is proved. It is infinite while a bound is missing, and 0 once the answer is a definite no."""

    @property
    @abstractmethod
    def summary(self) -> str:
        """What is proved, in a few words."""

    def meets(self, gap: float) -> bool:
        """Whether the answer is good enough for one who asks for this gap."""
        return self.gap <= gap

    @property
    def requirement(self) -> str | None:
        """The verdict on a requirement, if there is one. It then takes the place of the gap asked."""
        return None

    @property
    def is_open(self) -> bool:
        """Whether the run should go on."""
        if self.requirement is None:
            return not self.meets(self.requested_gap)
        return self.requirement == UNDECIDED and self.gap > 0

    @property
    def aim(self) -> float:
        """The gap that the searches should try for."""
        return next((gap for gap in LADDER if not self.meets(gap)), LADDER[-1])

    def pass_on_aim(self) -> None:
        """Give the searches' task the present `aim`."""
        return None

    @property
    def reserve(self) -> float:
        """The seconds to leave for saving the answer."""
        return 0.0

    @property
    def is_large(self) -> bool:
        """Whether the system has so many states that some searches are left out, or held to few unknowns."""
        return False

    def state(self) -> State:
        """What a checkpoint holds."""
        raise NotImplementedError

    def resume(self, state: State) -> None:
        """Take over what a checkpoint held, and check it again. Raises `ValueError` if it makes no sense."""
        raise NotImplementedError


@dataclass(eq=False)
class Run:
    """The course of a verb's work: its time, progress and checkpoint, and afterwards how it ended."""

    clock: Clock
    progress: OnProgress | None
    checkpoint: Checkpoint | None
    seconds: float = 0.0
    interrupted: bool = False
    obstacles: list[Obstacle] = field(default_factory=list)
    warning: str | None = None
    improved: float = 0.0  # when the last useful finding came
    stalled: bool = False  # whether a search has since used a whole turn in vain

    @property
    def obstacle(self) -> Obstacle | None:
        """What stood in the way. That is the time limit only if the run was still improving, and size comes last."""
        improving = not self.stalled or self.improved > RECENT * self.seconds or self.clock.limit < SHORT_LIMIT
        known = [each for each in self.obstacles if each is not Obstacle.TIME or improving]
        return min(known, key=lambda each: each is Obstacle.SIZE, default=None)

    def keep(self, state: Callable[[], State]) -> None:
        """Write the checkpoint, if there is one. A full disk costs the checkpoint and not the run."""
        if self.checkpoint is not None:
            try:
                self.checkpoint.write(state())
                self.warning = None
            except OutputError as error:
                self.warning = f"The checkpoint is out of date: {error}"


@dataclass(eq=False)
class _Entry(Generic[Found]):
    """A search in the queue."""

    place: int  # in the question's list
    search: SearchFor[Found]
    share: float
    first_aim: float | None = None  # at its first turn
    misses: int = 0  # turns in a row that the clock ended


@dataclass(eq=False)
class _Turns(Generic[Found]):
    question: Question[Found]
    run: Run
    _first_gap: float = math.inf
    _ended: dict[int, float] = field(default_factory=dict)  # the first aim of each search that has ended, by its place

    def take(self) -> None:
        """Go round the searches until the question is answered, the time is up, or none has anything to try."""
        self._say("starting")
        waiting, idle = deque(self._entries() if self.question.is_open else ()), 0
        try:
            while idle < len(waiting) and self.question.is_open:
                entry = waiting[0]
                entry.first_aim = entry.first_aim or self.question.aim
                turn = self._turn(entry, max(entry.share / 2**entry.misses, LEAST_SHARE) * self.run.clock.limit)
                idle = idle + 1 if turn is Turn.IDLE else 0
                waiting.rotate(-1)
                if turn is None:
                    self._ended[waiting.pop().place] = entry.first_aim
                if self._is_late:
                    self.run.obstacles.append(Obstacle.TIME)
                    break
                waiting.extend(self._restarted())
        finally:
            for entry in waiting:
                entry.search.close()

    def _entries(self) -> list[_Entry[Found]]:
        return [_Entry(place, *each) for place, each in enumerate(self.question.searches(self.run.clock))]

    def _restarted(self) -> list[_Entry[Found]]:
        """The searches that ended with a coarser aim than the present one, from their start."""
        aim = self.question.aim
        due = {place for place, first_aim in self._ended.items() if aim <= FINER * first_aim}
        if not (due and self.question.is_open):
            return []
        self._ended = {place: first_aim for place, first_aim in self._ended.items() if place not in due}
        return [entry for entry in self._entries() if entry.place in due]

    def _turn(self, entry: _Entry[Found], seconds: float) -> Turn | None:
        """Run a search until it stops being useful. ``None`` means that it has ended."""
        reply: bool | None = None
        search, until = entry.search, self.run.clock.elapsed + seconds
        while self.question.is_open:
            try:
                item = next(search) if reply is None else search.send(reply)
            except StopIteration as end:
                self.run.obstacles += [end.value] if end.value else []
                return None
            except tuple(FAILURES) as error:
                self.run.obstacles.append(next(FAILURES[kind] for kind in FAILURES if isinstance(error, kind)))
                return None
            if isinstance(item, Turn):
                return item
            before, reply = self.question.gap, False
            if isinstance(item, str):
                self._say(item)
            elif item is not None and (reply := self.question.offer(item)):
                self.question.pass_on_aim()
                self.run.keep(self.question.state)
                entry.misses = 0
                if self.question.gap <= USEFUL * before:
                    self.run.improved, self.run.stalled = self.run.clock.elapsed, False
                    until = self.run.clock.elapsed + seconds
                else:
                    until = -math.inf
            # A search that is told of its success finishes its bookkeeping, and stops at its next word.
            if self._is_late or (self.run.clock.elapsed > until and not reply):
                self.run.stalled |= self.run.improved > 0
                entry.misses += until > -math.inf
                break
        return Turn.PASS

    @property
    def _is_late(self) -> bool:
        return self.run.clock.left <= self.question.reserve

    def _say(self, activity: str) -> None:
        if self.run.progress is None:
            return
        gap, wanted = self.question.gap, self.question.requested_gap
        self._first_gap = gap if self._first_gap == math.inf else self._first_gap
        done = min(self.run.clock.elapsed / self.run.clock.limit, 1.0)
        if wanted < gap < self._first_gap:
            done = max(done, math.log(self._first_gap / gap) / math.log(self._first_gap / wanted))
        self.run.progress(Progress(f"{self.question.summary}; {activity}", done))


def checkpoint_of(path: Any, verb: str, problem: Problem, **settings: Any) -> Checkpoint | None:
    """The checkpoint that a caller names, for this run alone."""
    if path is None:
        return None
    if not isinstance(path, str | PathLike):
        raise InputError(f"checkpoint must be a path, not {shown(path)}.")
    return Checkpoint(Path(path), {"verb": verb, "problem": problem.to_dict(signal_names=False), **settings})


def drive(
    question: Question[Found],
    time_limit: float,
    progress: OnProgress | None = None,
    checkpoint: Checkpoint | None = None,
) -> Run:
    """Work on `question` for at most `time_limit` seconds, compilation aside, or until Ctrl-C.

    Unless a turn is cut short by the clock, the answer depends only on the question.
    """
    # One product or factorisation of a large system cannot be given up, and takes the place of the seconds of grace.
    early = GRACE_SECONDS * question.is_large
    with supervised(time_limit, progress, checkpoint, lambda: question.reserve + early) as run:
        if checkpoint is not None:
            with deadline(lambda: math.inf):  # What was proved before is not lost to a short time limit.
                checkpoint.resume(question.resume)
        try:
            _Turns(question, run).take()
        except np.linalg.LinAlgError:
            run.obstacles.append(Obstacle.ROUNDING)
    run.obstacles += [Obstacle.SIZE] * question.is_large
    return run


@contextmanager
def supervised(
    time_limit: float,
    progress: OnProgress | None = None,
    checkpoint: Checkpoint | None = None,
    reserve: Callable[[], float] = lambda: 0.0,
) -> Iterator[Run]:
    """A block that Ctrl-C ends quietly, and so does work that would overrun the time limit less `reserve` seconds."""
    if progress is not None and not callable(progress):
        raise InputError(f"progress must be a function of one argument, not {shown(progress)}.")
    # The matrices are small, and a search that wants threads runs its own.
    with running_for(time_limit) as clock, announcing_compilation(progress), threadpool_limits(1):
        run, grace = Run(clock, progress, checkpoint), GRACE_SHARE * time_limit + GRACE_SECONDS
        try:
            with np.errstate(all="ignore"), deadline(lambda: clock.left + grace - reserve()):
                yield run
        except OutOfTime:
            run.obstacles.append(Obstacle.TIME)
        except KeyboardInterrupt:
            run.interrupted = True
        run.seconds = clock.elapsed
