"""Feed each reader damaged copies of our own files. Every one must end in a result or in a clear refusal.

    PYTHONPATH=tests python -m fuzz.campaign READER COUNT [FIRST_SEED]

Each fault is printed with its seed, which repeats it. The caps on time and memory need Linux.
"""

import json
import math
import random
import resource
import signal
import sys
import tempfile
import traceback
import warnings
from collections import Counter
from pathlib import Path

import numpy as np
from fuzz.mutations import mutated
from proof import handmade_systems

import certify
from certify.errors import InputWarning
from certify.problem import bundled
from certify.problem.bundled import STARTER
from certify.problem.points import parse_point, read_points

RELEASED = Path(__file__).parents[1] / "released" / "files"
CPU_SECONDS = 10  # for one input
MEMORY = 2**31  # bytes, beyond what the libraries have taken at the start
LONGEST_MESSAGE = 1000


class Overrun(BaseException):
    """Past the cap on time. No reader catches it."""


def problem_files(folder, endings):
    A, B = -np.ones((2, 2, 2)), np.ones((2, 1))
    problems = [
        certify.Problem(A=A, B=B, C=B.T, D=0.5, E=[[2, 1], [0, 1]], dt=0.1, edges=[[1, 2, 1], [2, 1, 2]], gamma=2),
        certify.Problem(A=A, Sigma=B @ B.T, D=np.eye(2), dwell=1, state_names=["x", "v"], mode_names=["a", "b"]),
        certify.load("planar_affine"),
    ]
    saved = [each.save(folder / f"{index}{ending}") for index, each in enumerate(problems) for ending in endings]
    return {path.name: path.read_bytes() for path in saved}


def problems(folder):
    bundle = {f"{name}.toml": (bundled.folder() / f"{name}.toml").read_bytes() for name in ("scalar", "gripenberg")}
    return problem_files(folder, [".toml", ".json", ".npz"]) | bundle | {"starter.toml": STARTER.encode()}


def read_problem(path):
    problem = certify.load(path)
    assert certify.Problem.from_dict(json.loads(json.dumps(problem.to_dict()))).to_dict() == problem.to_dict()
    for gamma in {math.inf, problem.gamma or math.inf}:
        system = problem.system(gamma)
        assert all(np.isfinite(stack).all() for stack in (system.A, system.B, system.D, system.Sigma))
        assert (system.D.mT == system.D).all()


def points(folder):
    return {"a.csv": b'Title\nx1;x2\n1,5;-2\n\n"3";4e2\n', "b.csv": b"# note\nt,x1,x2\n0,1.5,-2\n", "c.csv": b"1.5, -2"}


def read_some_points(path):
    found = parse_point(path.read_text("latin-1"), 2)[None] if path.name == "c.csv" else read_points(path, 2)
    assert found.shape[1:] == (2,)
    assert np.isfinite(found).all()


def certificates(folder):
    second = {f"{build.__name__}.json": json.dumps(build()).encode() for build in handmade_systems.BUILDERS}
    return {path.name: path.read_bytes() for path in sorted(RELEASED.glob("*.json"))} | second


def read_certificate(path):
    json.dumps(certify.verify(path).to_dict(), allow_nan=False)
    saved = certify.load_result(path)
    saved.evaluate(np.ones((1, saved.problem.n)))


def checkpoints(folder):
    certify.enclose("planar", gap=0.01, checkpoint=folder / "today.npz")  # This also compiles, outside the cap on time.
    certify.gain("scalar", checkpoint=folder / "gain.npz")
    paths = [*sorted(RELEASED.glob("*.npz")), folder / "today.npz", folder / "gain.npz"]
    return {path.name: path.read_bytes() for path in paths}


def resume(path):
    if path.name == "solve.npz":
        certify.solve("planar", tau=0.05, prune_L=1.0, steps=None, checkpoint=path, time_limit=0.05)
    elif path.name == "gain.npz":
        certify.gain("scalar", gap=0.5, checkpoint=path, time_limit=0.05)
    else:
        certify.enclose("planar", gap=0.5, checkpoint=path, time_limit=0.05)


READERS = {
    "problems": (problems, read_problem),
    "matlab": (lambda folder: problem_files(folder, [".mat"]), read_problem),
    "points": (points, read_some_points),
    "certificates": (certificates, read_certificate),
    "checkpoints": (checkpoints, resume),
}


def outcome(read, path):
    """Whether the file was read or refused, or else what went wrong."""
    signal.setitimer(signal.ITIMER_PROF, CPU_SECONDS)
    try:
        with warnings.catch_warnings(action="error"):
            warnings.simplefilter("ignore", InputWarning)
            read(path)
        return "read"
    except certify.CertifyError as error:
        is_clear = 0 < len(str(error)) < LONGEST_MESSAGE and "\x1b" not in str(error)
        return "refused" if is_clear else f"an unclear refusal: {str(error)[:200]!r}"
    except (Exception, Overrun) as error:
        frames = [frame for frame in traceback.extract_tb(error.__traceback__) if "/certify/" in frame.filename]
        where = f"{'/'.join(Path(frames[-1].filename).parts[-2:])}:{frames[-1].lineno}" if frames else "the campaign"
        return f"{type(error).__name__} in {where}: {str(error)[:100]!r}"
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)


def overrun(*_):
    raise Overrun


def main(reader, count, first="0"):
    samples, read = READERS[reader]
    taken = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
    resource.setrlimit(resource.RLIMIT_AS, (taken + MEMORY,) * 2)
    signal.signal(signal.SIGPROF, overrun)
    tally = Counter()
    with tempfile.TemporaryDirectory() as scratch:
        files = samples(Path(scratch))
        for seed in range(int(first), int(first) + int(count)):
            name = list(files)[seed % len(files)]
            (path := Path(scratch) / name).write_bytes(mutated(name, files[name], random.Random(seed)))
            tally[found := outcome(read, path)] += 1
            if found not in ("read", "refused") and tally[found] == 1:
                print(f"seed {seed}, {name}: {found}", flush=True)
    faults = tally.total() - tally["read"] - tally["refused"]
    print(json.dumps({"read": tally["read"], "refused": tally["refused"], "faults": faults}))


if __name__ == "__main__":
    main(*sys.argv[1:])
