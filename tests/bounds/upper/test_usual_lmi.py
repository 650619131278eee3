"""Our first upper end is as good as the textbook LMI's. We get badly scaled units, and cvxpy gets good ones."""

import numpy as np
import pytest
import textbook_lmi as textbook

import certify

CASES = list(zip(["masses", "missed", "missed", "random", "masses"], textbook.KINDS, strict=True))


def first(verb, keys, **options):
    def interrupt(progress):
        proved, found, _ = progress.message.partition(";")
        if found and not any(word in proved for word in ("∞", "inf", "no gap")):
            raise KeyboardInterrupt

    return verb(certify.Problem(**keys), progress=interrupt, time_limit=1e4, **options)


@pytest.mark.parametrize(("family", "kind"), CASES)
def test_the_gain(family, kind):
    keys = textbook.seeded(family, kind, 4, 0)
    result = first(certify.gain, textbook.badly_scaled(keys, 0)[0])
    assert result.upper == pytest.approx(textbook.gain(keys, result.upper / 1.5), rel=2e-4)


@pytest.mark.parametrize(("family", "kind"), [("random", kind) for kind in textbook.KINDS[::2]])
def test_the_value_at_a_state(family, kind):
    keys, x = textbook.seeded(family, kind, 3, 1), np.ones(3)
    gamma = 1.2 * first(certify.gain, keys).upper
    scaled, units = textbook.badly_scaled(keys, 0)
    result = first(certify.enclose, scaled | {"gamma": gamma}, at=units * x)
    assert result.upper(units * x) == pytest.approx(textbook.value(keys, gamma, x), rel=2e-4)


@pytest.mark.parametrize("kind", textbook.KINDS[1::2])
def test_the_rate_of_growth(kind):
    keys = textbook.seeded("masses", kind, 2, 0)
    result, border = first(certify.stability, textbook.badly_scaled(keys, 0)[0]), "dt" in keys
    assert result.upper - border == pytest.approx(textbook.rate(keys, result.lower) - border, rel=5e-4)
