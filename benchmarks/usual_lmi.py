"""Our first upper end beside the textbook LMI through cvxpy and Clarabel, on seeded systems.

Usage: python benchmarks/usual_lmi.py [ROW ...]

A row is FAMILY:KIND:STATES:SEED, with the families and kinds of tests/textbook_lmi.py, and may end in :VERB. We get the
system in badly scaled units if the seed is odd, and cvxpy always gets it well scaled. Our run is interrupted once it
has an upper end. A ratio is that upper end over the LMI's, which is not proved. For `stability` the difference counts
against the distance from the boundary of stability. The exit status is 1 if any ratio exceeds 1.001.
"""

import math
import sys
import time
from pathlib import Path

import numpy as np
from commands import show

import certify

sys.path.append(str(Path(__file__).parents[1] / "tests"))
import textbook_lmi as textbook

FAMILIES = ("random", "masses", "missed")
ROWS = [f"{family}:{kind}:{n}:{n // 2}" for n in (4, 6, 10) for family in FAMILIES for kind in textbook.KINDS]
ROWS += [f"{family}:{kind}:20:1" for family in FAMILIES[:2] for kind in textbook.KINDS[:3]]
ROWS += [f"masses:{kind}:40:1:gain" for kind in textbook.KINDS[:2]]
VERBS = ("gain", "stability", "enclose")
WORSE = 1.001
ratios = []


def timed(call):
    began = time.monotonic()
    return call(), time.monotonic() - began


def first(verb, problem, **options):
    def interrupt(progress):
        proved, found, _ = progress.message.partition(";")
        if found and not any(word in proved for word in ("∞", "inf", "no gap")):
            raise KeyboardInterrupt

    return timed(lambda: getattr(certify, verb)(problem, progress=interrupt, **options))


def rows_of(row):
    family, kind, n, seed, *verbs = row.split(":")
    keys = textbook.seeded(family, kind, int(n), int(seed))
    given, units = textbook.badly_scaled(keys, int(seed)) if int(seed) % 2 else (keys, 1.0)
    gain, gain_seconds = first("gain", certify.Problem(**given))
    for verb in verbs or VERBS:
        if verb == "gain":
            ours, seconds = gain.upper or math.inf, gain_seconds
            theirs, their_seconds = timed(lambda: textbook.gain(keys, gain.upper / 2 if gain.upper else gain.lower))
        elif verb == "stability":
            result, seconds = first(verb, certify.Problem(**given))
            ours = math.inf if result.upper is None else result.upper
            theirs, their_seconds = timed(lambda lower=result.lower: textbook.rate(keys, lower))
        else:
            x, gamma = np.ones(int(n)), 1.1 * (gain.upper or gain.lower)
            result, seconds = first(verb, certify.Problem(**given, gamma=gamma), at=units * x)
            ours = result.upper(units * x) if result.verdict == "certified" else math.inf
            theirs, their_seconds = timed(lambda x=x, gamma=gamma: textbook.value(keys, gamma, x))
        size = abs(theirs - (verb == "stability" and "dt" in keys))
        ratios.append(1 + (ours - theirs) / size if theirs < math.inf else 0.0)
        ratio = f"{ratios[-1]:.5f}" if theirs < math.inf else "no LMI solution"
        yield f"`{row}`", verb, f"{ours:.7g}", ratio, f"{seconds:.2f}", f"{their_seconds:.2f}"


if __name__ == "__main__":
    columns = "system", "verb", "our first upper end", "ratio to the LMI's", "seconds", "the LMI's seconds"
    show(columns, (cells for row in sys.argv[1:] or ROWS for cells in rows_of(row)))
    raise SystemExit(int(max(ratios) > WORSE))
