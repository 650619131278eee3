"""The checks on arguments that every verb shares."""

import numpy as np
import pytest

from certify import InputError
from certify.problem.arguments import non_negative, one_of, positive, whole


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
