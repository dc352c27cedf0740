"""The paper's test gives the same in the core as in NumPy."""

import numpy as np
import pytest
from scipy import signal

from node_agent.core import samples
from node_agent.sensing.energies import Analyser, PowerMeter, Spectra, inspect_input
from tests.node_agent.core.inputs import FORMATS, SHAPES, assert_alike, layouts, noise
from tests.support.network import SMALL, STEADY, SimulatedNode


def analysed(iq):
    windows, size, _ = iq.shape
    spectra = Analyser(
        windows, signal.windows.tukey(size + 2, 0.3)[1:-1] if size > 3 else np.ones(size)
    )(iq)
    return spectra._power.copy(), spectra.mean, PowerMeter(windows, size)(iq)._power


@pytest.mark.parametrize("dtype", [*FORMATS, "float64", ">i2"])
def test_spectra_and_energies(both, dtype):
    for shape in SHAPES:
        iq = noise(np.dtype(dtype).name, *shape).astype(dtype)
        assert_alike(*both(lambda iq=iq: analysed(iq)))


@pytest.mark.parametrize("dtype", FORMATS)
def test_any_layout_gives_the_same(both, dtype):
    iq = noise(dtype, 9, 33)
    plain = both(lambda: analysed(iq))
    for other in layouts(iq):
        compiled, reference = both(lambda other=other: analysed(other))
        assert_alike((compiled, reference), plain)


@pytest.mark.parametrize("value", [np.nan, np.inf, -np.inf, 3e38])
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_a_value_that_is_no_number_spoils_its_own_window_only(both, value):
    iq = noise("float32", 70, 64)
    iq[5, 30, 1] = value
    assert inspect_input(iq).fault == "bad_samples"
    compiled, reference = both(lambda: analysed(iq))
    for one, other in zip(compiled[::2], reference[::2], strict=True):
        assert not np.isfinite(one[5]).any() and not np.isfinite(other[5]).any()
        assert_alike(np.delete(one, 5, axis=0), np.delete(other, 5, axis=0))


@pytest.mark.parametrize("dtype", FORMATS)
def test_values_at_the_rails(both, dtype):
    for shape in SHAPES[3:]:
        iq = noise(dtype, *shape, deviation=0.5)
        iq[1] = noise(dtype, *shape)[1]
        compiled, reference = both(lambda iq=iq: inspect_input(iq))
        assert compiled.clipped == reference.clipped > 0
        assert compiled.clipped_windows.tolist() == reference.clipped_windows.tolist()


@pytest.mark.parametrize("dtype", FORMATS)
def test_the_extremes_of_whole_numbers_are_found_on_the_way(both, dtype):
    for windows, size in SHAPES:
        iq, analyser = noise(dtype, windows, size), Analyser(windows, np.ones(size))
        compiled, _ = both(lambda iq=iq, analyser=analyser: analyser(iq).extremes)
        assert compiled == (None if dtype == "float32" else [iq.min(), iq.max()])


@pytest.mark.parametrize("scale", [1.0, 1e-60, 1e60])
def test_weighted_sums(both, scale):
    rng = np.random.default_rng(0)
    for windows, size in ((4, 1), *SHAPES, (131, 1024)):
        power = rng.exponential(size=(windows, size)).astype(np.float32)
        weights, bins = rng.random((12, size)) * scale, np.arange(size)
        # All bins, none, each end, and runs of any length, some of them across the centre.
        edges = [
            (0, size),
            (0, 0),
            (0, 1),
            (size - 1, size),
            *np.sort(rng.integers(0, size, (8, 2))),
        ]
        weights *= [(low <= bins) & (bins < high) for low, high in edges]
        spectra = Spectra(power, power.sum(axis=0), 0.5)
        assert_alike(*both(lambda s=spectra, w=weights: s.weigh(w)))


@pytest.mark.parametrize("channels", [["40k:32k", "-70k:9k"], []])
def test_a_calibration_made_on_one_path_gives_the_same_reports_on_the_other(both, channels):
    layers = SMALL, STEADY, {"channels": channels, "sensing.calibrate_s": 0.2, "sim.snr_db": 0}
    calibrations = both(lambda: SimulatedNode(*layers).sensor.calibration)
    assert_alike(*(np.array(calibration.levels) for calibration in calibrations))

    def llrs():
        node = SimulatedNode(*layers, calibrated=False)
        node.sensor.use(calibrations[1])
        return node.llrs(20)

    compiled, reference = both(llrs)
    assert reference.mean() > 1
    assert_alike(compiled, reference, 1e-4)


def test_an_array_of_the_wrong_shape_or_kind_never_reaches_the_c(core):
    iq, taper = noise("uint8", 4, 16), np.ones(16, np.float32)
    power, fixed = np.zeros((2, 4, 16), np.float32)
    fixed.flags.writeable = False
    for arguments in (
        (iq, taper[:8], power),
        (iq, taper, power[:3]),
        (iq, taper, power.astype(np.float16)),
        (iq, taper, np.zeros((4, 32), np.float32)[:, ::2]),
        (iq, taper, fixed),
        (iq[:, :, :1], taper, power),
        (iq[:, :0], taper[:0], power[:, :0]),
    ):
        with pytest.raises(ValueError, match=r"expected|at least one"):
            samples.spectra(core, arguments[0], 0j, *arguments[1:])
    # Runs that are too long, begin before the bins or end after them, are empty or out of order.
    for first, count, starts in (
        (0, 17, [0]),
        (-1, 4, [0]),
        (13, 4, [0]),
        (0, 4, [0, 4]),
        (0, 4, [2, 1]),
        (0, 4, [-1]),
        (0, 4, [0, 5]),
    ):
        with pytest.raises(ValueError, match="expected"):
            samples.weigh(core, power, np.ones(count), first + np.arange(count), starts, 1.0)
