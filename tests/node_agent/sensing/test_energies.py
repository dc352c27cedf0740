import mpmath
import numpy as np
import pytest
from scipy import signal, stats

from node_agent.noise.scores import NoiseUnits, normal_scores
from node_agent.sensing.energies import Analyser, PowerMeter, inspect_input
from sdr.source import to_complex


def noise(dtype, windows, window):
    """With a DC offset, and well inside the rails."""
    values = np.random.default_rng(0).normal((0.2, -0.1), 0.1, (windows, window, 2))
    zero, scale = {"uint8": (128, 127), "int8": (0, 127), "int16": (0, 32767)}.get(dtype, (0, 1))
    return (zero + scale * values).astype(dtype)


def as_complex(iq):
    return to_complex(iq.reshape(-1, 2)).astype(complex).reshape(iq.shape[:2])


@pytest.mark.parametrize("dtype", ["uint8", "int8", "int16", "float32"])
@pytest.mark.parametrize("shape", [(1, 64), (7, 33), (150, 1024)])
def test_single_precision_matches_a_plain_computation(dtype, shape):
    iq = noise(dtype, *shape)
    samples = as_complex(iq)
    powers = PowerMeter(*shape)(iq).weigh(np.ones((1, 1)))[0]
    assert powers == pytest.approx(samples.var(axis=1, ddof=1), rel=1e-4)

    taper = signal.windows.tukey(shape[1], 0.2)
    spectra = Analyser(shape[0], taper)(iq)
    plain = np.abs(np.fft.fftshift(np.fft.fft((samples - samples.mean()) * taper), 1)) ** 2
    plain /= taper @ taper
    weights = np.zeros((2, shape[1]))
    weights[0, 2:9], weights[1, -9:-1] = 3, np.arange(8)
    assert spectra.weigh(weights) == pytest.approx(weights @ plain.T, rel=2e-3)
    assert spectra.mean[:9] == pytest.approx(plain.mean(axis=0)[:9], rel=2e-3)


def test_values_at_the_rails_are_counted():
    iq = noise("uint8", 10, 100)
    iq[3, :20, 0], iq[4, :10, 1] = 255, 0
    found = inspect_input(iq)
    assert found.clipped == 30 / 2000
    assert np.flatnonzero(found.clipped_windows).tolist() == [3, 4]


@pytest.mark.parametrize(("channel_m", "guard_m"), [(7, 35), (30, 160), (90, 690), (900, 100)])
def test_the_map_to_noise_units_keeps_tail_probabilities(channel_m, guard_m):
    ratios = stats.f.isf([0.999, 0.9, 0.5, 0.1, 0.01, 1e-3], 2 * channel_m, 2 * guard_m)
    m = channel_m + 1
    x = NoiseUnits([m])(normal_scores(ratios[None], channel_m, guard_m))[0]
    for ratio, value in zip(ratios, x, strict=True):
        share = guard_m / (guard_m + channel_m * ratio)
        before = mpmath.betainc(guard_m, channel_m, 0, share, regularized=True)
        after = mpmath.gammainc(m, value, regularized=True)
        assert float(after / before) == pytest.approx(1, abs=0.03)
