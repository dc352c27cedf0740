import numpy as np
import pytest
from scipy import integrate, optimize, stats

from bandwatch import study
from bandwatch.errors import InputError

M = 6


@pytest.fixture(params=[(3, 7), (7, 3)], ids=["few nodes", "few windows"])
def x(request):
    return np.random.default_rng(1).gamma(M, 1.4, request.param)


def slow_ratio(x, c):
    return np.sum(np.log(2 * stats.ncx2.pdf(2 * x, 2 * M, 2 * c)) - stats.gamma.logpdf(x, M))


def test_the_plain_detectors_follow_their_definitions(x):
    z = (x - M) / np.sqrt(M)
    eigenvalues = np.linalg.eigvals(z @ z.T / x.shape[1]).real
    assert study.md(x, M) == pytest.approx(sum(x.flat) / x.size)
    assert study.sd(x, M) == pytest.approx(sum(x.flat[:] ** 2) / x.size)
    assert study.me(x, M) == pytest.approx(max(eigenvalues))
    assert study.sse(x, M) == pytest.approx(sum(v - 1 - np.log(v) for v in eigenvalues if v > 1))
    assert study.sc(x, M) == pytest.approx(max(row.mean() for row in z))
    assert study.ssc(x, M) == pytest.approx(sum(max(row.mean(), 0) ** 2 for row in z))


def test_the_slow_ratios_are_those_of_the_noncentral_chi_square(x):
    strengths = np.linspace(0.5, 4, len(x))
    assert study.csi_sf(x, M, strengths) == pytest.approx(sum(map(slow_ratio, x, strengths)))
    fits = (
        optimize.minimize_scalar(lambda c, row=row: -slow_ratio(row, c), bounds=(0, 30))
        for row in x
    )
    assert study.glrt_sf(x, M) == pytest.approx(-sum(fit.fun for fit in fits), abs=1e-4)


def test_the_fast_ratios_average_the_slow_one_over_rayleigh_fading():
    x = np.array([[5.0, 14.0], [9.0, 11.0]])

    def faded(value, d):
        ratio = integrate.quad(lambda c: np.exp(slow_ratio(value, c) - c / d) / d, 0, 80)[0]
        return np.log(ratio)

    expected = sum(faded(value, d) for row, d in zip(x, (1, 3), strict=True) for value in row)
    assert study.csi_ff(x, M, [1, 3]) == pytest.approx(expected)
    grid = np.linspace(0, 20, 2001)[:, None]
    best = sum(study.csi_ff(row[None], M, grid).max() for row in x)
    assert study.glrt_ff(x, M) == pytest.approx(best, abs=1e-4)


@pytest.mark.parametrize("name", ["glrt_sf", "glrt_ff", "md", "sd", "me", "sse", "sc", "ssc"])
def test_leading_axes_are_runs_and_bad_energies_are_refused(name):
    detector, x = getattr(study, name), np.random.default_rng(2).gamma(M, 1.3, (2, 3, 4, 5))
    assert detector(x, M).shape == (2, 3)
    assert detector(x, M)[1, 2] == pytest.approx(detector(x[1, 2], M))
    for bad in ([1, 2], [[np.nan]], [[-1]], [[1j]], [[1], [1, 2]], [["a"]], np.ones((2, 0))):
        with pytest.raises(InputError):
            detector(bad, M)
