"""Whatever the readers are fed, they give a sound problem or raise InputError."""

import io
import json
from contextlib import suppress

import numpy as np
import pytest
import scipy.io
from hypothesis import given, settings
from hypothesis import strategies as st

from certify import InputError, Problem, load
from certify.problem.keys import MODE_KEYS, PROBLEM_KEYS
from certify.problem.points import parse_point, read_points
from certify.problem.starter import STARTER

pytestmark = pytest.mark.filterwarnings("error")

ARRAYS = {"A": -np.ones((2, 2, 2)), "D": np.eye(2), "Sigma": np.ones((2, 2)), "l1": [1, 2], "gamma": 2}


def saved(save):
    stream = io.BytesIO()
    save(stream)
    return stream.getvalue()


SAMPLES = {
    "p.toml": STARTER[STARTER.index("name =") :].encode(),
    "p.json": json.dumps(Problem(**ARRAYS).to_dict()).encode(),
    "p.npz": saved(lambda stream: np.savez(stream, **ARRAYS)),
    "p.mat": saved(lambda stream: scipy.io.savemat(stream, ARRAYS)),
    "x.csv": b'Title\nx1;x2\n1,5;-2\n\n"3";4e2\n',
}

splices = st.lists(
    st.tuples(
        st.floats(0, 1),
        st.integers(0, 4),
        st.binary(max_size=4) | st.sampled_from([bytes([mark]) for mark in b"[]{},;\"'\n\\=.-e#0"]),
    ),
    min_size=1,
    max_size=3,
)
entries = st.floats() | st.integers(-3, 3)
values = st.recursive(
    entries | st.none() | st.booleans() | st.complex_numbers() | st.text("[];, .-1e'", max_size=9),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(MODE_KEYS), inner, max_size=3),
    max_leaves=8,
) | st.builds(np.full, st.lists(st.integers(0, 3), max_size=4), entries)


def mangled(data, changes):
    for place, length, insertion in changes:
        start = int(place * len(data))
        data = data[:start] + insertion + data[start + length :]
    return data


def assert_sound(problem):
    system = problem.system() if problem.gamma else problem.with_gamma(1).system()
    assert all(np.isfinite(stack).all() for stack in (system.A, system.D, system.Sigma))
    assert (system.D.mT == system.D).all()
    written = json.dumps(problem.to_dict(), allow_nan=False)
    assert Problem.from_dict(json.loads(written)).to_dict() == problem.to_dict()


@pytest.mark.parametrize(("name", "examples"), [("p.toml", 150), ("p.json", 150), ("p.npz", 100), ("p.mat", 4)])
def test_mangled_problem_files(tmp_path, name, examples):
    @settings(max_examples=examples)
    @given(splices)
    def holds(changes):
        (tmp_path / name).write_bytes(mangled(SAMPLES[name], changes))
        with suppress(InputError):
            assert_sound(load(tmp_path / name))

    holds()


@settings(max_examples=300)
@given(
    st.dictionaries(st.sampled_from([*MODE_KEYS, *PROBLEM_KEYS, "A1", "d"]), values, max_size=2),
    st.booleans(),
)
def test_mangled_values(changes, inside_a_mode):
    mode = {"A": -1, "D": 1, "Sigma": 1}
    with suppress(InputError):
        assert_sound(Problem.from_dict({"modes": [mode | changes]} if inside_a_mode else ARRAYS | changes))


def test_mangled_points(tmp_path):
    @settings(max_examples=150)
    @given(splices)
    def holds(changes):
        (tmp_path / "x.csv").write_bytes(mangled(SAMPLES["x.csv"], changes))
        with suppress(InputError):
            points = read_points(tmp_path / "x.csv", 2)
            assert points.shape[1:] == (2,)
            assert np.isfinite(points).all()
        with suppress(InputError):
            assert parse_point(mangled(b"[1.5, -2]", changes).decode("latin-1"), 2).shape == (2,)

    holds()
