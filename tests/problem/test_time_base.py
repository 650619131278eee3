"""What differs between continuous time and samples."""

import math

from certify.problem.switching import Switching
from certify.problem.time_base import Steps, TimeBase


def test_durations_are_times_or_whole_steps():
    flow, samples = TimeBase(), Steps(0.25)
    assert (flow.least_time, flow.steps_in(7.0), flow.half(7.0), flow.step_duration(0.25)) == (0, 0, 3.5, 0.25)
    assert (samples.least_time, samples.steps_in(7.0), samples.half(7.0), samples.step_duration(0.25)) == (
        0.25,
        7,
        3,
        1,
    )
    assert (flow.top_frequency(40.0), samples.top_frequency(40.0)) == (40, math.pi)


def test_only_arbitrary_switching_in_continuous_time_is_instantaneous():
    free, sampled = Switching(), Switching(Steps(0.25))
    held = free.with_dwell(2.0)
    assert [each.is_instantaneous for each in (free, sampled, held)] == [True, False, False]
    assert (sampled.hindrance, held.hindrance) == ("discrete time", held.feature)
