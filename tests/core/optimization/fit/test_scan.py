"""A fit looks far along a flat direction before it ends, and claims only what it has seen there."""

import numpy as np
import pytest
from scipy.optimize import least_squares

from tests.core.optimization.fit.models import (
    DATA,
    DEVIATION,
    START,
    TIMES,
    Cluster,
    codes,
    decay,
    fit,
    measured,
    noisy,
    printed,
)

pytestmark = pytest.mark.filterwarnings("ignore:overflow", "ignore:invalid value")


def rise(x):
    return x[0] * (1 - np.exp(-x[1] * TIMES))


def shunted(x):
    return x[0] - 0.1 * TIMES**2 - TIMES / x[1]


def capped(x):
    return np.minimum(x[0] * TIMES, x[1])


@pytest.mark.parametrize(
    ("model", "truth", "start", "options"),
    [
        (rise, [2, 0.5], [1, 150], {"bounds": [(0, 10), (0, 200)]}),
        (rise, [2, 0.5], [1, 1e9], {}),
        (shunted, [8, 30], [7, 1e9], {"log": [1], "slots": 2}),
        (capped, [1, 4], [0.5, 100], {"slots": 2}),
    ],
)
def test_a_start_on_a_plateau_reaches_the_minimum(model, truth, start, options):
    data = measured(model(truth))
    best = least_squares(lambda x: model(x) - data, truth).x

    result = fit(printed(model), start, data, **options)

    assert result.success
    assert not result.warnings
    assert abs((result.x - best) / result.stderr).max() < 0.2


def test_parameters_so_large_that_only_their_ratio_shows_come_down_together():
    def saturating(x):
        return x[0] * 2 * TIMES / (x[1] + 2 * TIMES)

    result = fit(saturating, [1e7, 1e8], measured(saturating([2, 3])))

    assert result.x == pytest.approx([2, 3], rel=0.03)


@pytest.mark.parametrize("truth", [[0.013, -50, 48000], 1e-3 * np.poly([1992, 2005, 2017])])
def test_a_valley_too_gentle_for_six_digits_is_followed_to_its_minimum(truth):
    years, degree = np.arange(1990.0, 2021), len(truth) - 1
    data = measured(np.polyval(truth, years))
    least = ((np.polynomial.Polynomial.fit(years, data, degree)(years) - data) ** 2).sum() / 2

    result = fit(printed(lambda x: np.polyval(x, years)), np.zeros(degree + 1), data, slots=2)

    assert result.cost == pytest.approx(least, abs=DEVIATION**2 / 2)


def test_a_peak_beyond_the_data_is_no_success_though_its_baseline_is_fitted():
    def peak(x):
        return x[0] * np.exp(-((TIMES - x[1]) ** 2) * 4) + x[2]

    result = fit(noisy(peak, 1e-3), [1, 20, 0], measured(peak([1, 2.5, 1])))

    assert not result.success or result.x == pytest.approx([1, 2.5, 1], abs=0.02)


def test_a_parameter_that_never_matters_is_reported_with_the_range_that_ran():
    cluster = Cluster()

    result = fit(printed(decay), [*START, 1], DATA, cluster, bounds=[None, None, None, (-5, 700)])

    assert result.success
    assert "tried from -5 to 700" in result.warnings[0].message
    assert (cluster.runs[:, 3].min(), cluster.runs[:, 3].max()) == (-5, 700)


def test_a_parameter_that_matters_only_where_the_fit_is_worse_is_reported_so():
    result = fit(printed(capped), [0.5, 100], measured(TIMES + 0.003 * TIMES**2))

    assert result.success
    assert codes(result) == ["no_effect"]
    onset = result.warnings[0].message.partition("They do at x[1] = ")[2].partition(",")[0]
    assert float(onset) == pytest.approx(TIMES[-1], rel=0.1)


def test_a_cap_that_cuts_the_scan_short_is_no_success():
    whole = fit(printed(decay), [*START, 1], DATA, uncertainty=DEVIATION, slots=1)

    cut = fit(printed(decay), [*START, 1], DATA, uncertainty=DEVIATION, slots=1, max_rounds=whole.rounds - 1)

    assert whole.success
    assert cut.status == "max_rounds"
    assert cut.stderr == pytest.approx(whole.stderr)
