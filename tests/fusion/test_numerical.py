import math

import GTC
import numpy as np
import pytest

from rigfuse.fusion import Quantity
from rigfuse.fusion.uncertainty.numerical import interpolate, numerically


def test_derivatives_and_correlations_are_those_of_gtc():
    x, y = Quantity.measured([2.0, 3.0], 0.1, "x"), Quantity.measured(0.5, 0.02, "y")
    first, second = numerically(lambda a, b: (a**b, math.sin(a) / b), 2, [x, x * y])
    for scan, value in enumerate((2.0, 3.0)):
        a = GTC.ureal(value, 0.1)
        b = a * GTC.ureal(0.5, 0.02)
        one, two = a**b, GTC.sin(a) / b
        assert (first.value[scan], first.u[scan], second.u[scan]) == pytest.approx((one.x, one.u, two.u))
        assert first.covariance(second)[scan] == pytest.approx(GTC.get_covariance(one, two))


def test_an_exact_input_and_a_held_reading_cost_no_call():
    calls = []

    def product(a, b):
        calls.append((a, b))
        return (a * b,)

    [trials] = numerically(product, 1, [Quantity.exact([1, 2, 3]), Quantity.exact(5)])
    assert list(trials.value) == [5, 10, 15] and len(calls) == 3 and not trials.basis.sources
    [held] = numerically(product, 1, [Quantity.measured([2, 2, 2], 0.1, "a"), Quantity.exact(5)])
    assert len(calls) == 6 and held.u == pytest.approx([0.5] * 3)


class PanicException(BaseException):
    pass


@pytest.mark.parametrize("failure", [ValueError, ZeroDivisionError, PanicException])
def test_a_failure_spoils_only_its_own_scan(failure):
    def fragile(a):
        if a < 0:
            raise failure
        return (3 * a,)

    x = Quantity.measured([1, -1, np.nan, 0], 0.1, "x")
    [result] = numerically(fragile, 1, [x])
    assert list(result.bad) == [False, True, True, False]
    assert list(result.flags["undefined"]) == [False, True, False, False]
    assert result.u[3] == pytest.approx(0.3)  # one-sided at the edge


def test_an_interrupt_is_not_swallowed():
    def interrupted(_):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        numerically(interrupted, 1, [Quantity.exact(1)])


def test_the_flags_of_an_exact_input_are_kept():
    [result] = numerically(lambda a: (a,), 1, [Quantity.exact(1).flagged("extrapolated", np.array([True]))])
    assert list(result.flags) == ["extrapolated"]


def test_a_table_is_level_beyond_its_ends():
    x = Quantity.measured([0, 1.5, 3, 9], 0.1, "x")
    y = interpolate(x, np.array([1.0, 2, 4]), np.array([10.0, 20, 10]))
    assert list(y.value) == [10, 15, 15, 10] and y.u == pytest.approx([0, 1, 0.5, 0])


def test_a_function_may_return_an_array():
    x = Quantity.measured(2.0, 0.1, "x")
    square, cube = numerically(lambda a: np.array([a**2, a**3]), 2, [x])
    assert (square.u[0], cube.u[0]) == pytest.approx((0.4, 1.2))
