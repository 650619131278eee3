"""Every tuning constant with its meaning, by the method that uses it.

None of them decides what is proved: a poor value costs time or leaves a wider gap.
"""

import math

import numpy as np

# Compiled loops read these, and cannot read a class.
# A payoff this large, in coordinates where it should be about one, is taken to grow without bound.
BACKUP_HUGE = 1e12
# The search for a better parent ends after this many durations that bring nothing.
BACKUP_PATIENCE = 2
# The pool starts with at most this many near members and this many far ones, and may grow by this many.
NEAR, FAR, EXTRA = 96, 32, 400
# The finder may use up this part of the margin.
ALLOWANCE = 0.75
# A member outside the pool is brought in if its lead at X is this part of what the shortest useful move gains.
USEFUL_SLOPE = 1e-5
# With this weight on x = 0, only a homogeneous matrix can lead.
AT_ORIGIN = 1e30
# The best disturbance of a step is found by this many fixed-point iterations.
CORRECTIONS = 3


class DRIVER:
    # A search keeps its turn while each of its findings leaves at most this part of the gap.
    useful = 0.9
    # A turn that the clock ends halves the search's next one, down to this part of the time limit.
    least_share = 0.01
    # A run was still improving if such a finding came after this part of its time.
    recent = 0.3
    # A step or a check that is under way at the time limit is given up after this part of the limit and these seconds.
    grace_share, grace_seconds = 0.05, 1.0


class GROWTH:
    # Ends that are nearer than this, against the size of the data, are not told apart.
    resolution = 1e-11
    # The searches try for this part of the width that is wanted.
    safety = 0.95
    # A dwell time is proved with this part of the slowest mode's rate of decay.
    least_decay = 1e-9
    # A cycle's map is raised to a multiple of this, at which the usual roots of unity do not cancel in its trace.
    multiple = 840
    # The power is the highest allowed for up to so many states. Beyond, it costs about this part of the gap.
    few_states, loss = 30, 1e-3
    # A rate is claimed this much under what was computed, in case another version of python-flint computes less.
    shaved = 1e-15


class MOVES:
    # The durations run from the fastest time constant times 2 to this power, to this many of the slowest.
    shortest_level, slow_time_constants = -28, 64.0
    # The slowest decay counts as at least this part of the fastest rate.
    least_decay = 2.0**-34


class TASK:
    # A lower bound is sought to this part of the gap asked, within these limits.
    accuracy, accuracies = 0.01, (1e-7, 1e-4)
    # The scores of this many pairs of a probe and a matrix are held at a time.
    block = 1 << 22
    # With a margin of 1e-12 the checker decides in doubles, which is ten times faster than in exact arithmetic.
    least_guard = 1e-12
    guard_roundings = 2.0
    # A pole resonates if its damping ratio is under this.
    resonant = 0.35
    # Up to this many states the checker's flows are quick. Larger systems get proofs that need none.
    few_states = 32
    # A pole slower than this fraction of the fastest counts as standing still.
    slowest_rate = 1e-14
    # A gain is taken to be at least this factor times that of the feedthrough.
    above_direct = 1 + 1e-9


class BALANCING:
    # With its diagonal scaled to one, a matrix whose least eigenvalue is under this counts as singular.
    singular = 1e-11
    # The weight that states unseen by the cost get, against those that it sees.
    unseen_weight = 1e-2
    # A mode that decays slower than this fraction of its spectral radius is damped before it is measured.
    undamped = 1e-12
    # A Gramian is integrated over this many time constants.
    time_constants = 10.0


class ASCENT:
    # An exponent is raised by so many climbs, each until a step gains less than this.
    climbs, growth_tolerance = 2, 1e-15
    # One climb changes an arc's duration by a factor in this range.
    stretch_range = (1e-6, 8.0)
    # The first step of a climb changes the durations and the phase by about this much.
    first_step = 0.1
    most_evaluations = 30


class CYCLES:
    # A generation has this many walks, or fewer so that walks × n² is at most the second number, and this many parents.
    generation, most_entries, parents = 240, 20_000, 16
    # A population is given up after this many generations that gain less than this fraction of the gap asked.
    # The search ends after so many populations in a row have brought nothing.
    stale, progress, patience = 3, 0.01, 6


class DURATIONS:
    # A round tries so many durations, between these multiples of the shortest and the longest time scale.
    grid, shortest, longest = 12, 0.1, 4.0
    # For cycles of two arcs it tries so many.
    pair_grid = 40
    # Its beam keeps so many cycles of up to so many arcs, or fewer if they would hold more numbers than this.
    width, arcs, most_numbers = 200, 16, 2e6
    # It climbs from so many of them.
    climbed = 4
    # A cycle is lengthened in at most so many steps.
    most_steps = 60
    # Fast switching has this part of the shortest time scale as its period, and arcs this near in length are equal.
    brief = 1e-5
    # A cycle replaces another only if its exponent is more by this, in the system's time. One with more arcs needs the
    # second, since it may only repeat the other.
    better, repeated = 1e-13, 1e-10
    # A round brings nothing if it raises the lower end by less than this part of the width that is wanted.
    minor = 0.01
    # The search passes its turn after every so many rounds that bring nothing. After the second it ends.
    rounds, patience = 3, 30
    # Of the switching behind a closure that does not end, so many arcs are used.
    closure_arcs = 200


class FORCED:
    # A forced cycle starts with up to about so many segments and ends with so many. Segments × n² is bounded too.
    first_segments, most_segments, segment_entries = 400, 1500, 150_000
    # It is improved at most this often, by climbs to this part of the tolerance.
    refinements, minor = 12, 0.1
    # The search for the best input stops at this relative residual. The gain's error is about its square.
    residual_tolerance = 1e-4
    most_lanczos_steps = 24
    # A cycle shorter than this, in units of the slowest time scale, is too near the identity for floats.
    shortest_period = 1e-9


class ORBITS:
    # A cycle of this part of the fastest time constant stands for a mixture.
    fast = 1e-2
    # A cycle of two modes starts with these shares for the second. A small share of a mode with c > 0 earns about c.
    shares = (0.5, 0.1, 1e-3, 1e-6)
    # A round scores so many starts, and climbs so often from the best few. The search ends after so many rounds.
    starts, climbs, climbed, rounds = 120, 2, 3, 12
    # A climb ends when a step gains less than this part of the loss.
    tolerance = 1e-6
    # The best input is held constant on so many parts of each arc, in turn, and a witness has at most so many segments.
    parts, most_segments = (1, 8, 64), 2048


class MIXTURES:
    # The peak over frequency is taken as found when a level this much higher is not reached.
    peak_tolerance = 1e-10
    most_levels = 30
    # A mixture is played with this period, against the geometric mean of its fastest rate and the width of its
    # peak. About its square is lost from the gain.
    fast_period = 1e-4
    # A pole that decays slower than this may be on the imaginary axis, where the response is infinite. The
    # response is then taken at this distance in frequency from the poles, and no peak is sought.
    least_decay = 1e-15
    detuning = 1e-5
    # So many random mixtures are scored, and the best few climbed from with at most so many scores each.
    starts, climbed, most_evaluations = 24, 3, 40
    # The periods at which an unstable mixture is played, in units of its time to grow by a factor e.
    periods = 0.1 ** np.arange(10)


class WALKS:
    # A walk has at most this many runs, and in discrete time this many steps. A detour has up to this many random
    # edges.
    most_runs, most_steps, detour = 128, 8192, 4
    # A change multiplies lengths by a factor whose logarithm has a spread in this range.
    spreads = (2e-3, 1.0)
    # A random walk misses its resonance by about this fraction.
    detuning = 0.05
    # The chance that a period is taken once rather than several times.
    once = 0.7
    # A flow has settled once its transition is this small. One that does not within so many doublings counts as
    # escaping.
    settled, most_doublings = 1e-6, 70
    # Gains this many times the system's γ count as infinite, and those this many times under it as zero.
    gain_range = 1e12
    # Few walks are tried at several γ at once: up to this many, so that all their flows have about this many entries.
    most_trials, batch = 15, 1000
    # The distance from the guess grows by this factor until the gain is between two trials.
    growth = 4.0
    # Durations are whole multiples of this part of the dwell time or of the fastest time constant.
    resolution = 1e-3
    # Runs are longer than the dwell time by this factor, so that rounding leaves them allowed.
    dwell_margin = 1 + 1e-10


class PEAKS:
    # A sinusoid is held constant over this many radians. About a tenth of its square is lost from the gain.
    hold = 1e-5
    # A gain under this part of that of a mode without cancellation may be the rounding of an exact zero.
    negligible = 1e-7
    # The rounding of C'C can raise a peak, and a large false claim is slow to refute. So up to this part is given away.
    doubt = 1e-5
    # A computed pole is taken to be off by at most this part of A, times its condition number: if stable, up to the
    # second.
    rounding, condition = 1e-14, 1e4


class RESPONSE:
    # A peak is final when nothing is found this fraction above it, or after so many levels.
    tolerance = 1e-10
    levels = 12
    # One sweep solves for about this many pairs of a frequency and an input, and visits at least so many poles.
    sweep, least_poles = 2000, 3
    # A peak is closed in on with grids of this many frequencies, for this many of the strongest input directions.
    grid, directions = 17, 3
    # Near a peak each solve is corrected so many times with a long residual.
    refinements = 2
    # A number is clearly not zero if it exceeds this part of its terms.
    clear = 1e-13


class POLICY:
    # Steps double in length after this many, from the fastest time scale up to the step of the grid.
    ramp = 24
    # Limits on the passes at one resolution, and on the halvings of the steps at a switch.
    most_passes, most_halvings = 40, 6
    # Strategies are looked up at every so many steps of a trajectory.
    stride = 8
    # A round takes this many more states, where the gap is widest, if the task names none.
    worst_probes = 4
    # A step covers this many radians of the fastest oscillation, or this part of the slowest decay...
    step_angle, step_decay = 0.5, 0.05
    # ...unless it would then take more than this many steps to cross this many of the slowest time constants.
    most_steps, time_constants = 6000, 8.0


class PRODUCTS:
    # The first round keeps so many products, up to this length. Each round is this much wider and longer.
    first_width, first_depth = 24, 40
    widening, deepening = 2.0, 1.5
    # No round is longer or wider than this, or holds more numbers at one length.
    longest, widest, most_numbers = 2000, 2000, 5e5
    # A longer walk replaces a shorter one only if the logarithm of its rate is more by this.
    better = 1e-13
    # So many walks of a batch may go to the checker.
    rivals = 3
    # Products whose entries agree to this many digits are taken for one.
    digits = 11
    # The stretches of a long walk start at so many places.
    places = 24


class ROLLOUTS:
    # A loop is first held for this many radians of the fastest oscillation, or this part of the slowest time constant.
    step_angle, step_decay = 0.8, 0.2
    # That time is halved at most this often, and for named states this often before any other search. On the way to it,
    # it doubles after this many moves.
    most_halvings, first_halvings, ramp = 5, 2, 4
    # Limits on the passes with one length of hold, the moves of a long trajectory, and the steps of all in discrete
    # time.
    most_passes, most_moves, most_steps = 12, 3000, 40_000
    # The number of long trajectories from random states, and of short ones with and without named states, and their
    # moves.
    long, short, short_moves = 2, (16, 192), 40
    # The guide keeps the best matrices at about this many of the states that were visited.
    guide = 600
    # A state this many times as large as at its start has blown up.
    huge = 1e30


class VALUE_ITERATION:
    # The iteration settles to this part of the gap asked, in rounds of this many sweeps.
    settled, sweeps = 1e-2, 50
    # It is made for a smaller gap than this only if a single quadratic comes that close.
    usual_gap = 1e-3
    # The first strategies are found in at most this part of the time.
    time_share = 0.15
    # The clock is read after probes whose modes times n³ add up to this.
    slice = 1_000_000


class WITNESSES:
    # How much more negative Z is off the growing subspace than positive on it. A larger ratio narrows the cone
    # ``x'Zx > 0``, which the cost must see all of.
    narrowings = (1.0, 1e3, 1e6, 1e9)
    # Two multipliers whose squared sizes differ by less than this ratio are not told apart.
    least_separation = 1e-11
    # A period that multiplies the state by more than this leaves nothing of its other directions.
    largest_growth = 1e8
    # ``W − Z`` keeps this margin against the size of W, which is for rounding.
    gramian_margin = 1e-14
    # A visit to the other modes, in case only they show the growth, lasts these fractions of the period.
    tour_shares = (1e-1, 1e-3, 1e-6)
    # The numbers of periods that a lead may spend turning the state toward the growing direction.
    lead_periods = (1, 4, 16, 64, 256)
    most_lead_segments = 4096


class CLOSURE:
    # While an easier target remains, a stage that is far behind is given up after this part of its time.
    patience = 0.3
    # The search ends after this many blow-ups, or this many stalls in a row. After each blow-up the target shrinks by
    # this factor, and after every so many the other searches get a turn.
    most_blow_ups, most_stalls, retreat, suspicious = 24, 3, 1.6, 6
    # A batch is at most this long, and at most this part of the members, so that the workers rarely repeat each other.
    batch = 48
    batch_share = 1 / 64
    # The margin must hold this many times the error that rounding leaves in one term of a proof.
    roundings = 8.0
    # A closure drags while fewer than this part of its members wait.
    dragging = 0.25
    # A rival must be ahead by the rounding of the user's coordinates, and by this for the checker's doubles.
    lead = 3e-14
    # A matrix's proof has this many sectors on average at the most. Three or four are usual.
    sectors = 24
    # Matrices that own no arc are dropped when this many times the number of arcs have been added.
    room = 3


class CURVE:
    # The common quadratic is of the system with the least of these discounts that brings its gain under the second.
    discounts, largest_gain = (0.0, *(0.02 * 2.0 ** np.arange(10))), 5.0
    # So many resonances are followed, one after the other.
    most_resonances = 3
    # Named states share a curve until that needs more harmonics, and then have up to so many.
    most_curves = 4
    # A curve is worth a check once it leaves at most this part of the gap, or this part if it is the last.
    useful, useful_at_last = 0.8, 0.99
    # The gap that is proved may exceed the one found by this part of it.
    spare = 0.005
    # A curve is the last once the time left is under that of so many checks, plus this part of the limit.
    checks_left, time_left = 3.0, 0.03
    # At a given γ the price is brought down toward this part of γ², until it is under γ².
    price_sought = 0.9
    # A mode with knots has at least this many for each harmonic.
    knots_per_harmonic = 4
    # The largest value at a state is sought among this many angles for each harmonic.
    peak_angles = 24
    # An inequality becomes a knot once its log-determinant lies this far under those of the knots beside it.
    dip = 1.0
    # One that lies this far under them blocks a step that lowers it by more than `dip`.
    blocking_dip = 2.5
    # At most this many modes get their first knots after one step.
    new_modes = 2
    # In the fit of a mixture, the weights' sum counts this many times as much as the largest entry of a mode.
    sum_weight = 1e3
    # A proof does without a term if that lowers the log-determinant of its slack by less than this.
    spare_volume = 3.0
    # A change of the diffusion is damped this many times as much as one of the speed or of a jump's rate.
    diffusion_weight = 30.0
    # A point is central once a step is predicted to gain less than this many duality gaps, or after so many steps.
    central, most_steps = 0.3, 25
    # This many will do while each duality gap leaves under this part of the distance from the lower bound.
    roughly_central, steep = 3.0, 0.7
    # The duality gap falls by this factor at a time ...
    gap_factor = 0.5
    # ... to this part of the distance from the lower bound.
    gap_share = 0.04
    # The harmonics are doubled once so many more steps gain under this part of that distance ...
    patience, creep = 6, 0.03
    # ... unless the last doubling left more than this part of that distance.
    stalled = 0.9
    # The samples are doubled while they cost more than this part of the distance from the lower bound.
    sampling_share = 0.2
    # The relative distance from the lower bound counts as at least this.
    least_distance = 1e-4
    # The limits on the harmonics, on the unknowns of a Newton system, and on the numbers in a certificate.
    most_harmonics, most_unknowns, most_numbers = 32, 2400, 300_000
    # While there is a discount, harmonics are added above the first price, and the curve is given up above the second.
    high_price, hopeless_price = 9.0, 1e5
    # The first harmonics for up to so many states, beyond which there is one for each winding.
    first_harmonics = (4, 8), (2, 12)
    # The first samples, for each winding.
    first_samples = 256
    # The first knots of a mode, for each winding.
    first_knots = 16
    # The first rates of diffusion and jumps, at a resonance of frequency one.
    first_rate = 0.01
    # The first duality gap, as a part of the price.
    first_gap = 0.1
    # The first charge for a discount.
    first_charge = 100.0
    # Of many modes, those start with knots that have this part of the largest dual weight, and at most so many.
    few_modes, least_weight = 4, 0.2
    # A state counts as reached by at least this part of the energy that reaches any.
    least_reach = 1e-6


class BARRIER:
    # The products of slacks and duals are kept between these multiples of the barrier's weight.
    least_product, largest_product = 0.1, 1e3
    # The barrier alone would leave a multiplier at this value, and trace(Q_0) at about n times this one.
    idle_multiplier, idle_size = 0.1, 1e3
    # A peak is smoothed over this part of the duality gap.
    softness = 0.25
    # The limits of the damping, and the factors by which it falls after a whole step and rises after a short one.
    least_damping, first_damping, most_damping = 1e-5, 1e2, 1e8
    relaxation, stiffening, short_step = 3.0, 2.0, 0.4
    # It also falls if the products of unknowns bend no slack by more than this part of itself.
    straight = 0.3
    # An inequality without dual weight is damped by this part of the mean.
    idle_damping = 0.02
    # A step is cut by this factor, at most so often, until it gains this part of the predicted decrease ...
    backtrack, most_cuts, sufficient = 0.7, 30, 0.05
    # ... and lowers no slack's log-determinant by more than this.
    steepest_fall = 4.0
    # A value this far under the smoothed peak, by its weight, adds nothing to the curvature.
    negligible_weight = 1e-10
    # The diagonal grows by this fraction, so that rounding leaves the matrix definite.
    regularisation = 1e-13


class GOALS:
    # So many states stand for all. Each is moved so often at random, by steps between these sizes, if that widens its
    # gap.
    worst_states, moves, longest_move, shortest_move = 48, 40, 0.5, 0.01
    # Those of so many earlier rounds are kept.
    rounds_kept = 4
    # The gap is measured on about so many matrices of either bound.
    upper_matrices, lower_matrices = 64, 1500
    # A lower bound counts as at least this part of the upper.
    least_ratio = 1e-3


class LEVELS:
    # Over one sector the function changes by at most this factor.
    steepest = 4.0
    # The inequalities hold with this part of their largest coefficient to spare.
    fan_margin = 1e-13
    # A bisection ends when the excess over the lower end is known within this factor.
    rough, fine = 2.0, 1.2
    # While there is no upper end, the excess grows by this factor, at most so often.
    stride, strides = 8.0, 24
    # Half the degrees of the polynomials, and the most operations that one step of their program may take.
    degrees = (2, 3, 4, 6, 8, 12, 16, 20)
    most_cost = 4e10
    # The numbers of sectors in the plane, and the most pairs of modes on all of them.
    sectors, most_pairs = (64, 512, 4096, 32768), 2e6
    # One quadratic is sought for up to so many states.
    most_states = 60


class TEMPLATE:
    # A refinement adds this part of the members, and at least two.
    copy_growth = 0.5
    # This part of the weight that a cover has on other members starts out spread over all that it may lean on.
    copy_spread = 1e-3
    # The barriers on a cover's weights, and on its source being positive, count this much beside that on the cover.
    weight_barrier = 0.5
    source_barrier = 0.2
    # The barrier also puts this price on the trace of a member, which bounds it where no input reaches.
    trace_price = 1e-3
    # A step goes at most this part of the way to the boundary.
    step_fraction = 0.9
    # An edge's inputs do not reach a direction in which its Gramian is under this part of its trace.
    negligible = 1e-6
    # A point is central when a step promises less than this part of the level. At most so many steps try to reach it,
    # and twice as many if there are debts.
    central = 0.03
    most_steps = 25
    most_halvings = 14
    # The price of the debts grows by at most this factor in a step. Debts that stay at the highest price cannot be
    # paid.
    price_rise = 3.0
    highest_price = 10.0
    # The damping of a cover's weights grows by a factor when the cover cuts a step short, and falls after a whole step.
    damping_rise, damping_fall, dampings = 2.0, 0.6, (1e-4, 1e4)
    # The relative step of a finite difference in the share, and the relative rise of the Newton matrix's diagonal.
    difference = 1e-6
    regularisations = (1e-13, 1e-10, 1e-7, 1e-4)
    # A refinement starts where the level of the barrier is this part of the logarithmic gap, or at the second number.
    level_share, highest_level = 0.08, 0.1
    # That part is smaller in proportion where the usual LMI's value falls more than this much faster than the level.
    steep = 2.0
    # The level falls by this factor at a time. The usual LMI is solved to this part of the gap asked, or to this level.
    level_fall, usual_share, usual_level = 4.0, 0.01, 1e-5
    # A costly template that may give the best bound is offered at a level that is lower by this factor.
    last_fall = 10.0
    # If the checker refuses a point, it is offered the one that came so many levels before.
    retreat = 3
    # The first members are the identity times the largest of these under which no flow escapes.
    first_sizes = 0.1 ** np.arange(1, 30)
    # Limits on the unknowns of a Newton system, and on the numbers that state it. They keep a step to about a second.
    most_unknowns = 2500
    most_numbers = 30_000_000
    # A gap at every state is made least at this many probes.
    probes = 512
    # Copies are cheap while they have no more than this many entries together. They are then offered only if
    # they leave this part of the gap.
    few_entries, useful = 200, 0.8
    # Under arbitrary switching a closed curve gets a turn after each template with more covers than this.
    few_covers = 12
    # With a dwell time a loop lasts this long, in balanced time. Its cover is then the rule with multipliers.
    instant = 1e-12


class HORIZONS:
    # The first curve is made for this gap, to learn how far the result overshoots. Each next one is this much finer.
    first_gap, refinement = 1e-3, 1e3
    # The last curve is made for this part of the gap asked.
    safety = 0.9
    # The limit of the flow has a slack that opens this part of the gap, and the curve has this part of that slack.
    limit_slack, slack = 0.9, 0.7
    # A control point may stand off the curve by this part of the gap.
    bulge = 0.35
    # The inequalities hold with this part of the curve's slack to spare.
    margin = 0.02
    # So many arcs of one length are tried at a time. The limit is where so many of the longest moves lead.
    batch, longest_moves = 48, 16


class IMAGES:
    # The covers hold with this part of the slack to spare.
    margin = 0.25
    # A matrix this many times larger than every seed, and than one, counts as an escape.
    ceiling = 1e8
    # A quadratic mode has no slack at x = 0. There a new matrix is raised by this part of its value.
    corner = 1e-6
    # A slice of work has about this many floating-point operations, and at most this many covers.
    slice, most_covers = 2e7, 1000


class INVARIANT_SET:
    # A stage tries for this part of the present excess, or for the second after a stage with under so many matrices.
    step, leap, few = 0.35, 0.02, 100
    # New matrices decay at this part of the slack, and get this part of it as a cost on every state.
    share, cost = 0.3, 0.01
    # Each node is seeded with this multiple of the identity, where the cycle's seeds have a trace of up to one. So
    # round a seed saves most of the matrices that flat ones would need to span their space.
    round = 0.5
    # What happens between two samples may use this part of the slack of one dwell time.
    between = 0.6
    # A bound on the curvature that does not hold is raised by this factor. The next stage expects the second times it.
    rise, caution = 1.15, 1.3
    # A closure that has this many matrices, or has grown by this factor, looks for a better cycle behind its largest.
    first_pause, growth = 200, 2.0
    # The matrices of one closure hold at most this many numbers, with their covers.
    most_numbers = 8e6


class OCCUPATION:
    # An occupation Gramian gets this part of all modes' together, and this part of its mean eigenvalue.
    other_modes, unvisited = 0.02, 3e-3
    # The first is the mean over so many states. Each closure adds so many rounds, and the last so many count.
    first_trajectories, rounds, memory = 8, 4, 12
    # In a round, value iteration settles to this part of the gap, in at most this many sweeps.
    settled, sweeps = 1e-2, 12
    # At named states of a resonant system, no closure is tried above this many states: one round can take many seconds.
    most_states = 8


class POLYNOMIALS:
    # An inequality must hold by this much, where the matrices have a trace of one.
    least_margin = 1e-14
    # A solution is taken once it has this part of the widest margin possible.
    enough = 0.3
    # A mode's own quadratic is its Gramian over so many time constants, if that is no longer than the second.
    time_constants, longest = 1e3, 1e18
    # A program whose duality gap is this part of its value has converged. If it has no solution by then, rounding hid
    # it.
    spent = 0.01


class QUADRATIC:
    # By default the search stops this close to the least factor. What it gives up is the margin against rounding.
    factor_tolerance = 1e-5
    # A factor below this counts as zero, where the largest lower matrix has norm 1.
    negligible_factor = 1e-4
    # Φ_m(Q) must be negative by this fraction of the terms that were summed to form it.
    rounding_margin = 1e-14
    # Eigenvalues of Σ_m below this fraction of its largest are rounding.
    rank_tolerance = 1e-15
    # The price of trace(Q) beside γ². It keeps Q finite along directions that no disturbance reaches.
    trace_price = 1e-10
    # A candidate exceeds the least gain that a quadratic proves by about one of these fractions.
    excesses = 10.0 ** np.arange(-7, 1)
    # The solution at this excess shows the sizes of the entries of all the others.
    rough_excess = 1e-2
    # A mode has dual weight if that is at least this part of the largest.
    least_weight = 1e-2
    # The part of the time left that the LMI may take.
    time_share = 0.5


class INTERIOR:
    # A step takes about this many seconds times the sixth power of the matrix's size.
    step_seconds = 4e-12
    # Above this size the Newton system, of n⁴/4 numbers, takes too much memory.
    largest_size = 80
    most_steps = 80
    # Slacks and multipliers start at this multiple of I, which should exceed a solution for data of size 1.
    start = 1e3
    # A step goes this fraction of the way to the boundary of the cone.
    step_fraction = 0.95
    # Until a feasible point is met, a step aims to keep this fraction of the duality gap. Steps that aim at
    # less are never whole, and reach the optimum from outside.
    centring = 0.2
    # A dual bound above this is taken to mean that there is no feasible point.
    infeasible_cost = 1e12
    # Once the duality gap is this many times under a tolerance, what remains of the excess is rounding.
    spent_gap = 30.0
    # The Newton system's diagonal grows by this fraction, so that rounding leaves it definite.
    regularisation = 1e-14


class RELAXATION:
    # A dwell time is short if the slowest motion covers less than this many radians in it, as in a quarter of a period.
    short_dwell = math.pi / 2
    # Sampling is fast if the slowest motion covers less than the first of these in a step, and none more than the
    # second.
    fast_sampling = (0.1, 3.0)
    # Eigenvalues of Σ under this fraction of its largest are rounding.
    rank_tolerance = 1e-10
    # Covers are sought among every k-th matrix for these k, and among no fewer than this many. Each slice finds so
    # many.
    strides, fewest, slice = (16, 8, 4, 2, 1), 64, 256
    # They are sought if that leaves this part of the gap, or once only this part of the time is left.
    worthwhile, late = 0.25, 0.3


class RICCATI:
    # A margin is at most this part of the terms of Φ, which lets the checker decide in doubles, and at least the
    # second.
    margin, least_margin = 1e-8, 1e-15
    # It may use up these parts of the room that γ leaves, tried in turn.
    shares = (1.0, 0.1, 0.004)
    # With few states an upper end this close to the gain is tried first, and none is tried closer than the second.
    tight, tightest = 1e-7, 1e-10
    # With many states the upper end takes this part of the gap asked, since all its room goes into the margin.
    gap_share = 0.8
    # After a failure the distance from the gain, or the margin, grows by this factor.
    retreat = 8.0
    # The gap that is claimed exceeds the one that is computed by this factor.
    safety = 1.05
    # The flow from zero has reached its limit after this many time constants.
    time_constants = 256.0


class NEWTON:
    # Close to the gain a step only halves the error, so this many reach any γ that doubles can tell from it.
    steps = 40
    # The closed loop has settled when a step moves its poles by less than this part of their distance from instability.
    settled = 0.05
    # From then on so many more steps are tried, until the residual is under this part of the margin.
    corrections, residual = 5, 0.6
    # A state that the cost hardly sees counts as if Q had this size there, relative to the others.
    unseen = 1e-4
    # Diagonal entries of a Gramian under this part of the largest play no part in the choice of units.
    hidden = 1e-8


class STAGES:
    # The first stage tries for this part of the quadratic's gap. With no quadratic it tries the first of these gaps,
    # and if that is too much larger ones, up to the second.
    first_share, first_gap, last_gap = 0.4, 2.0, 1e3
    # The last stage tries for this part of the gap asked, less the overshoot seen so far, which is believed up to this.
    safety, most_overshoot = 0.975, 3.0
    # Each stage is to have about this many times the matrices of the last.
    growth = 5.0
    # While they are few, it may have up to this many times as many.
    fastest_growth = 25.0
    # A step may be this much longer than usual, in logarithms, if that saves a stage.
    stretch = 0.3
    # A measured exponent is raised by this factor, since it drifts upward.
    exponent_drift = 1.1
    # Time grows as this power of the number of matrices.
    time_exponent = 1.25
    # A stage is planned to use at most this part of the matrices allowed.
    caution = 0.8
    # A stage that would not narrow the gap by this factor is not run.
    least_gain = 1.08
    # A coarse clock can show no time at all for a stage. It is taken to have lasted at least this long.
    tick = 0.02
    # The inequalities hold with this part of the slack to spare.
    margin = 0.01
    # Value iteration goes on until a probe gains less than this part of the gap, checked after so many sweeps.
    settled = 3e-3
    sweeps = 24
    # A finer stage needs better strategies to start from, so the probes grow with the matrices of the last.
    heads_a_probe, most_probes = 16, 1500
    # The slack is sized again if better strategies have widened the gap by more than this factor.
    drift = 1.01
    # Memory for the matrices of one stage with their certificate, and an estimate of what each number takes.
    memory = 1.2e9
    bytes_per_number = 75


class SLACK:
    # A slack is sized until its gap is within this fraction of the target, in at most this many trials.
    precision = 0.005
    trials = 24
    # The parts of the slack are weighed against each other at this gap, where the response is still linear,
    # and to this precision.
    small_gap, rough = 1e-3, 0.3
    # A balanced problem is well damped if its least cost is above this times its fastest rate.
    well_damped = 0.3
    # New matrices get these parts of the slack: the first at the start, the others after so many rounds of dragging.
    shares = (0.98, 0.75, 0.4)
    dragged_rounds = (4, 24)


class STEP_CLOSURE:
    # A stage is sized for this part of the gap proved, or of a gap of 1, and no less than this part of that asked.
    kept, safety = 0.3, 0.8
    # After a stage that failed the slack shrinks by this factor, at most this often in a row.
    retreat, most_failures = 3.0, 6
    # While no set has closed, one may have so many matrices, and twice as many after each failure.
    first_matrices = 3000


class BOUNDS:
    # Each move of a strategy gives up a margin, so that its rounded matrix lies under the exact flow. It is at least
    # this part of the gap asked.
    link_share = 1e-8
    # Stiffness magnifies rounding. If the checker refuses a link, the margin grows by these factors in turn.
    widenings = (1.0, 3e1, 1e3, 1e5)
    # The quadratic is compared again with each new lower bound of up to this many matrices.
    compared = 1000
    # Whether V is finite is decided by bounds on the gain that aspire to this gap.
    gain_gap = 1e-3
    # A witness is claimed at these fractions under its estimated gain, in turn, until the checker agrees.
    estimate_errors = (1e-7, 1e-5, 1e-3, 0.1, 0.999)
    # A finding must move its end by this fraction to be worth checking.
    least_progress = 1e-6
    # With its diagonal scaled to one, a rounded C'C has no eigenvalue under minus this.
    indefinite = 1e-9


class GAPS:
    # The gap proved is within this factor of the least that the matrices allow.
    tightness = 1.015
    # Gaps outside this range are not searched for.
    least_gap, largest_gap = 1e-13, 1e15
    # So many of the worst pairs lend their worst directions to the estimate of the gap.
    worst_pairs = 32
    # Covers are first looked for among about this many lower matrices.
    thinned = 1500
    # The gap is first found for about this many of the upper matrices.
    pilot = 150
    # Once the time is up, the first gap that can be proved is taken, in steps of at least this factor.
    haste = 1.12
    # Covers that are found in other coordinates than the user's leave so many guards for rounding.
    guards = 4.0


class REPORT:
    # With no time limit a report takes at most these seconds. The second, or else half, are kept for the writing.
    time_limit, writing_seconds = 60.0, 4.0
    # With no gap named, a search tries for this one.
    gap = 1e-3
    # With no time limit either, it first tries for a gap that is enough.
    enough_for_a_bracket, enough_for_V = 1e-2, 5e-2
    # If that took under so many seconds, it has so many more to get near `gap`.
    quick_seconds, further_seconds = 2.0, 3.0
    # The shares of the time then left: for a gain before V, for V before the iteration, and for the last search.
    gain_share, enclosure_share, last_share = 0.4, 0.6, 0.9
    # The constants and the iteration each get this share, and without a time limit at most these seconds.
    theory_share, theory_seconds = 0.5, 5.0
    # A search always gets enough to return something.
    least_seconds = 0.05
    # At most so many iterates are kept, evenly spaced, for the plot of the error.
    most_iterates = 80
    # With its diagonal scaled to one, a cost is singular, or nearly misses a direction, with an eigenvalue under these.
    singular, faint = 1e-9, 1e-3


class SIMULATION:
    # A run ends after so many steps, and a cycle is played in about so many.
    most_steps, usual_steps = 200_000, 40_000
    # What is left of a horizon, as a fraction of it, may be the rounding in a sum of durations.
    time_rounding = 1e-10
    # A piece of a policy's leg may lose this part of the payoff at stake, or as rounding this of |x|'|P||x|.
    piece_loss, rounding = 2e-9, 1e-13
    # The trapezoid rule on its samples may err by this many times as much.
    sampling = 20
    # A change of strategy must gain this many times as much, or ever shorter legs could follow one another.
    worth_changing = 20
    # The allowance grows with the cube of (1 + pieces so far / this), which bounds the work on stiff sliding.
    patience = 3_000
    # A piece is at least this part of its leg, and a given horizon has at least so many.
    shortest_piece, fewest_pieces = 2.0**-80, 200
    # The payoff has settled when this part of it is left to earn, and never will once the state has grown so much.
    settled, runaway = 1e-7, 1e6
    # A greedy policy looks twice as far ahead after this many decisions, so a tiny τ cannot stall it.
    decisions_per_doubling = 2_000
    # A forced cycle runs for so many time constants of its transient, and a free one until it has grown or shrunk by
    # this factor. Either runs for at least so many periods.
    time_constants, growth, periods = 30, 30.0, 4
    # A motion that may neither grow nor die out is shown for at most so many periods, or turns of the fastest mode.
    turns = 20
    # The fastest motion turns by the first angle between two samples. A fast cycle is slowed to turn by the second.
    sample_angle, slowed_angle = 0.05, 0.1
    # A pulse through the feedthrough lasts this many of the shortest time constant.
    pulse = 1e-4
    # A pole counts as not stable this near the axis or the circle, relative to the mode's speed.
    near = 1e-4
    # With linear terms a witness wins only if it is large. These multiples of it are tried.
    scales = (1.0, 1e2, 1e4, 1e6)


class CONSTANTS:
    # A named λ this close below the least admissible one, relatively, is taken to mean that one.
    nearly = 1e-6
    # A least γ is an infimum, found to about 1e-8. It is raised by this factor, so that the value shown passes.
    gamma_margin = 1 + 1e-6
    # An optimum under this fraction of the data's size is within the solver's noise, and is first tried as zero.
    noise = 1e-8
    # Exact elimination is slow above this size. Stability is then read from eigenvalues in floating point.
    most_exact_states = 30
    # τ_0 is the step at which the rate α' has fallen to this fraction of α. At zero, L would be infinite.
    rate_left = 0.5
    # Lemma 4b is used while the number of ordered pairs of modes, times (n + 4)², is at most this.
    most_pair_work = 40_000
    # Fractions by which ε may be lowered, to leave room for a starting matrix of doubles inside the interval.
    start_room = (0.0, 1e-12, 1e-9, 1e-7, 1e-5, 1e-3, 1e-2, 1e-1)


class CEILINGS:
    # The multiplier is sought from its natural size down to this fraction of it.
    least_multiplier = 1e-9
    # It stays above its pole by this fraction, so that rounding cannot put it on the wrong side.
    pole_margin = 1e-7
    # An interval counts as no narrower than this fraction of its centre.
    narrowest = 1e-12


class WEIGHTED:
    # The search is made up to this many states, and this many states times modes.
    most_states, most_rows = 60, 600
    # In the numbers below, P̄ and the rate without a disturbance are of size one.
    # The iteration stops after this many SDPs, or when α gains less than this fraction.
    most_rounds, least_gain = 6, 1e-3
    # The reward for a small P̄. Among matrices of nearly the same α it picks the narrowest interval.
    narrowness = 3e-3
    # The price of violating Φ(P̄) ≤ 0, which keeps each SDP feasible.
    penalty = 1e3
    # Enlarging P̄, by at most the second factor, mends a violation under this fraction of the squared rate.
    violation, most_stretch = 1e-3, 2.0
    # A bound on p, which is otherwise free in a mode with no disturbance.
    largest_p = 1e4
    # An SDP runs to the first of these duality gaps, or until it stalls. It has failed if short of the second.
    gap_wanted, gap_needed = 1e-7, 1e-3
    # The search can miss a P̄ at the edge of existence. It does not once every mode decays faster by this rate.
    easing = 1e-3


class TUBES:
    # A speed is raised by this fraction of the terms in its matrix, so that it passes the exact check.
    rounding = 1e-12
    # The levels that a flow crosses are this fraction apart. The last is beyond its reach by this share of a spacing.
    spacing, overshoot = 0.05, 1e-6
    # A flow that may cross this many levels, a factor of 1e12 or more, counts as escaping.
    most_levels = 600
    # Common storage functions are tried as the norm up to this many states, and found to this tolerance.
    most_states, storage_tolerance = 30, 1e-2
    # One of them is asked to decay at this fraction of the slowest mode's rate.
    decay_kept = 0.25


class PLAN:
    # The part of a wanted accuracy that a plan leaves to the horizon. Its cost is only logarithmic.
    horizon_share = 0.05
    # A planned τ and L are rounded down to this many digits, so that they can be typed again.
    digits = 2
    # Given τ alone, the run goes on until its bound is within this factor of that of an endless run.
    near_endless = 1.02
    # With no theorem, the horizon is this many time constants of the slowest mode.
    time_constants = 6.0
    # With no theorem, a step at coarseness 1 is the fastest time scale, if that takes between so many steps.
    fewest_steps, most_steps = 10, 200
    # In discrete time, with no theorem, this is the pruning tolerance of a run with a given number of steps.
    discrete_tolerance = 1e-3
    # A mode that decays slower than this, in balanced time, sets no time scale.
    undamped = 1e-9
    # Singular iterates are indefinite by rounding. An absolute tolerance of this, times their size, absorbs that.
    singular_allowance = 1e-12
    # A cost with an eigenvalue under minus this, times the largest, is indefinite by more than rounding.
    indefinite = 1e-6


class PRUNING:
    # A direction in which every form is this small, against its size along the axes, holds only rounding.
    negligible = 4e-15
    # A larger relative tolerance is searched for as this one, which keeps squares from overflow.
    largest_tolerance = 1e100
    # The bisection for Thompson's metric starts no lower than this tolerance, and ends at this relative width.
    least_tolerance, width = 1e-15, 1e-7


class ITERATION:
    # The default cap, lowered where need be so that a step's candidates hold no more than so many numbers.
    max_matrices, candidate_numbers = 10_000, 10_000_000
    # The constants get this share of a time limit, and at least these seconds.
    constants_share, constants_seconds = 0.5, 1.0
    # Coordinates count as skewed once doubles would move a form by this much of its size.
    skewed = 1e-12
    # The ancestry is brought up to date after about as many new matrices as it has nodes, but no fewer than this.
    least_backlog = 100_000


class REFINEMENT:
    # Work is in seconds of an ordinary core, roughly. Proofs are bulky, so a run that keeps them gets less.
    work, work_with_proofs, step_work = 5.0, 0.6, 3e-4
    # The bound of the first run, or with no theorem its coarseness, and the number of runs.
    coarsest, most_runs = 2.0, 16
    # A run is planned for this share of the work left, or, if a later one will follow, at this multiple of the last.
    last_share, growth = 0.75, 4.0
    # Work goes as a power of the coarseness, and that power grows by this factor from run to run.
    steepening = 1.2
    # A run is worth making if it may cost this multiple of the best so far.
    worthwhile = 1.3


class ACCURACY:
    # The storage function is sought with these shares of the accuracy as its gap, each for at most so many seconds,
    # and for at most this share of the time left.
    searches, search_share = ((0.25, 10.0), (0.7, 50.0)), 0.4
    # Each run halves the coarseness of the last, at most so often.
    halvings = 40
    # The error is looked at whenever a run has grown by the first factor. After a proof has failed, by the second.
    look, retry = 1.03, 1.25
    # A run is extended by half while its last third took this share off the error, and refined while the last two did.
    progress = 0.1


class AFTERWARDS:
    # The proof after a run gets so many seconds. The iteration leaves it this share of a time limit, if that is less.
    seconds, share = 9.0, 0.2
    # It may overrun a time limit by this share of it, and these seconds.
    grace_share, grace_seconds = 0.03, 0.5
    # The storage function's own gap should be at most this share of the run's error. It need not be under the second.
    excess, finest_gap = 0.2, 1e-7
    # The search for it gets this share of the time. The rest is for the covers and the check.
    search_share = 0.75
    # Errors are estimated at this many probes.
    probes = 1024
    # If the checker refuses a strategy, the margin of each flow grows by these factors in turn.
    margins = (1.0, 1e2, 1e4)
    # Checking and saving take about these seconds for each entry of a node, and for each of n + 10 cubed in a flow.
    entry_seconds, flow_seconds = 5e-6, 6e-7
    # The flows that may stand in for an initial matrix last these multiples of the fastest time constant.
    lead_times = 4.0 ** np.arange(16)
    # One that grows past this, where V is of size about one, is on its way to an escape.
    largest_lead = 1e3
    # An iterate that would have to move by more than this, relative to its size, is not taken to be under V.
    most_lowering = 1e-6


class STUDY:
    # The enclosure gets as near to this gap as its time allows.
    gap = 1e-6
    # Shares of the time then left: for the constants, the enclosure, and the runs at each pruning exponent in turn.
    constants_share, enclosure_share, series_shares = 0.5, 0.3, (0.7, 0.45, 0.75)
    # The coarsest step is the fastest time scale, unless the shortest horizon then takes more steps than this.
    most_coarse_steps = 100
    # Unless the steps are named it is halved at most so often, while this many times the last run's seconds are left.
    halvings, cost_growth = 9, 3.5
    # A run that has not levelled off ends at this multiple of the shortest horizon, or at so many matrices.
    longest, max_matrices = 8, 20_000
    # Samples are this share of the shortest horizon apart, or of the time so far if that is more.
    spacing = 1 / 100
    # A residual under this fraction of the zero function's is rounding noise.
    noise = 1e-11
    # A curve's level is its median over this last share of the time. It is reached within this factor.
    tail, near_level = 0.4, 1.1
    # It has levelled off if that happened within this first share of the time, from at least so many times higher.
    early, least_fall = 0.5, 1.5
    # An error enters a fit if the ends of its bracket are within the first factor, or with no upper bound if it is
    # the second times the least distance of a run from the best.
    resolved, clear_of_best = 1.5, 3.0
    # An order is fitted to at most so many of the finest steps, since it is a statement about small τ.
    finest = 5
    # The rate is fitted from where the error is this share of its first value to this multiple of its last.
    # That stretch can be short, so its brackets must be narrower.
    past_start, before_end, resolved_for_rate = 0.5, 10.0, 1.1
