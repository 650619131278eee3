"""The checks on arguments that every verb shares."""

import pickle

import numpy as np
import pytest

from certify import InputError
from certify.problem.arguments import inside, non_negative, one_of, positive, whole


@pytest.mark.parametrize("check", [positive, non_negative, whole])
@pytest.mark.parametrize("value", [np.nan, np.inf, -1, 10**5000, True, None, "1", 1j, [1]], ids=range(9))
def test_a_bad_number_is_refused_by_name(check, value):
    with pytest.raises(InputError, match=r"^gap must be"):
        check("gap", value)


def test_the_edges():
    assert (non_negative("a", 0), positive("a", np.array(2)), whole("a", 1e4)) == (0, 2, 10_000)
    assert whole("seed", 2**63 + 1) == 2**63 + 1
    for call in (lambda: positive("a", 0), lambda: whole("a", 1.5), lambda: one_of("a", "z", ["x", "y"])):
        with pytest.raises(InputError, match=r"^a must be"):
            call()


def test_an_error_keeps_its_place_apart_from_its_reason_even_when_pickled():
    with pytest.raises(InputError) as caught, inside("a: b.toml"), inside("mode 2"):
        raise InputError("A is not square.")
    for error in caught.value, pickle.loads(pickle.dumps(caught.value)):
        assert str(error) == "a: b.toml: mode 2: A is not square."
        assert (error.place, error.reason) == ("a: b.toml", "mode 2: A is not square.")
