import math
import shutil
from pathlib import Path

import numpy as np
import pytest
from scipy.linalg import expm_frechet

import gradfan
from gradfan._backends.local import LocalLink, configure_local
from gradfan._backends.waiting import Blocking
from gradfan_service.config import Config, load_config

EXAMPLES = Path(__file__).parents[2] / "examples"
RATES = [0.5, 1.0]
CUSTOMERS = 2000


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    """One coordinator for all the configs."""
    names = ("ngspice", "calculix", "time_series", "ode", "queue", "dakota")
    configs = [load_config(EXAMPLES / name / "gradfan.toml") for name in names]
    objectives = {name: definition for config in configs for name, definition in config.objectives.items()}
    config = Config(objectives, configure_local(None, 2, None, None).settings)
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("GRADFAN_WORK_DIR", str(tmp_path_factory.mktemp("work")))
        with gradfan.Client._on(LocalLink(Blocking(), config)) as local:
            yield local


def lindley(x, seed=None):
    """The example's queue without SimPy: a wait is how far the work stands above its lowest point."""
    gaps, services = np.random.default_rng(seed).exponential(size=(2, CUSTOMERS)) / np.reshape(x, (2, 1))
    work = np.r_[0, np.cumsum(services[:-1] - gaps[1:])]
    return np.mean(work - np.minimum.accumulate(work) + services)


@pytest.mark.skipif(shutil.which("ngspice") is None, reason="ngspice is not installed")
def test_the_circuits_gradient_is_right_to_four_digits_with_no_sigma(client):
    resistance, capacitance = 4700, 3.3e-8
    a = 2 * math.pi * 1000 * resistance * capacitance
    exact = -(a**2) / (1 + a**2) ** 1.5 / np.array([resistance, capacitance])

    result = client.gradient("filter", {"R": resistance, "C": capacitance}, seed=1)

    assert result.gradient == pytest.approx(exact, rel=1e-4)
    assert (abs(result.gradient - exact) <= result.error).all()


@pytest.mark.skipif(shutil.which("ccx") is None, reason="CalculiX is not installed")
def test_calculix_gives_the_bars_derivatives_with_no_format(client):
    modulus, pressure = 2.1e11, 5e7
    exact = np.array([pressure / modulus**2, 100, -1 / modulus])

    result = client.gradient("bar", {"alpha": 8.6e-6}, seed=0)

    assert result.gradient == pytest.approx(exact, rel=1e-3, abs=0)
    assert (abs(result.gradient - exact) <= 3 * result.error).all()


@pytest.mark.skipif(shutil.which("ccx") is None, reason="CalculiX is not installed")
def test_calculix_reads_the_right_size_of_a_number_longer_than_its_field(client):
    alpha = 8.599998663865056e-06

    assert client.evaluate("bar", [[2.1e11, alpha, 0]]).values == pytest.approx([100 * alpha], rel=1e-6)


@pytest.mark.skipif(shutil.which("ngspice") is None, reason="ngspice is not installed")
def test_a_time_series_has_the_sensitivities_of_the_exponential(client):
    resistance, capacitance = 4700, 3.3e-8
    times = 5e-6 * np.arange(1, 101) / (resistance * capacitance)
    exact = -np.outer(times * np.exp(-times), [1 / resistance, 1 / capacitance])

    result = client.gradient("charge", {"R": resistance}, seed=0)

    assert result.outputs == tuple(f"v[{index}]" for index in range(100))
    assert result.gradient == pytest.approx(exact, rel=1e-3, abs=0)


def test_the_oscillators_jacobian_is_that_of_the_matrix_exponential(client):
    system = 5 * np.array([[0, 1], [-4, -0.3]])
    changes = 5 * np.array([[[0, 0], [-1, 0]], [[0, 0], [0, -1]]])
    exact = np.transpose([expm_frechet(system, change)[1][:, 0] for change in changes])

    result = client.gradient("oscillator", {"stiffness": 4, "damping": 0.3}, seed=1)

    assert result.outputs == ("position", "velocity")
    assert result.gradient == pytest.approx(exact, rel=1e-3)


def test_the_dakota_drivers_jacobian_is_that_of_beam_theory(client):
    width, height = 0.04, 0.08
    mass, deflection = 7850 * 2 * width * height, 1000 * 2**3 / (3 * 210e9 * width * height**3 / 12)
    exact = np.array([[mass, mass], [-deflection, -3 * deflection]]) / [width, height]

    result = client.gradient("cantilever", {"width": width, "height": height}, seed=1)

    assert result.gradient == pytest.approx(exact, rel=1e-5)


def test_the_dakota_drivers_own_report_of_a_failure_is_passed_on(client):
    with pytest.raises(gradfan.JobFailed, match="FAIL the section has no area"):
        client.evaluate("cantilever", [[0, 0.08]])


def test_a_closure_runs_on_two_workers(client):
    factor = 3

    assert client.gradient(lambda x: factor * x[0] ** 2, [1]).gradient == pytest.approx([6])


def test_the_queues_gradient_is_near_that_of_queueing_theory(client):
    result = client.gradient("queue", RATES, seed=1)

    assert result.gradient == pytest.approx([4, -4], rel=0.5)
    assert client.evaluate("queue", [RATES], seed=5).values == pytest.approx([lindley(RATES, 5)])


def test_common_random_numbers_cut_the_queues_variance_tenfold_and_keep_the_coverage():
    # Hundreds of gradients are affordable only with `lindley`, which is the same queue as shown above.
    fresh = np.random.default_rng(0)
    steps = 1e-6 * np.eye(2)
    slopes = [[lindley(RATES + step, s) - lindley(RATES - step, s) for step in steps] for s in range(2000)]
    exact = np.mean(slopes, axis=0) / 2e-6
    options = {"sigma": 0.01, "workers": map}

    common = [gradfan.gradient(lindley, RATES, seeded=True, seed=seed, **options) for seed in range(200)]
    apart = [
        gradfan.gradient(lambda x: lindley(x, fresh), RATES, seed=seed, **options) for seed in range(200)
    ]

    assert {result.evaluations for result in common + apart} == {16}
    variances = [np.var([result.gradient for result in results], axis=0) for results in (common, apart)]
    assert (10 * variances[0] < variances[1]).all()
    assert np.mean([abs(result.gradient - exact) <= result.error for result in common]) >= 0.9
