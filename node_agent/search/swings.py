"""Tells the parts of one signal, such as the tones of FSK, from separate transmitters."""

import numpy as np
from scipy import fft

from bandwatch.arrays import Floats, Mask
from node_agent.search.boxes import Box
from sdr.source import Iq

# Powers correlate if they do so by this many deviations of chance. Over windows that is held
# between the next two correlations. Over samples, the third will do.
_DEVIATIONS, _CORRELATIONS, _TONE_CORRELATION = 4.5, (0.2, 0.4), 0.7
_TONE_SAMPLES = 16_384
# A tone that comes and goes has a depth of about 0.7, and the ripple of a steady signal far less.
_LEAST_DEPTH = 0.25


def swinging(powers: Floats) -> Mask:
    """[bands, bands], from [windows, bands]: whether what one band loses, the other gains.

    Only the changes from window to window count, so one that stops as another starts is no swing.
    """
    changes = (powers[1:] - powers[:-1]).astype(float, copy=False)
    products = changes.T @ changes
    sizes = np.sqrt(products.diagonal())
    least = min(max(_DEVIATIONS / len(powers) ** 0.5, _CORRELATIONS[0]), _CORRELATIONS[1])
    return products < -least * sizes * sizes[:, None]


def in_step(one: Floats, other: Floats) -> bool:
    """Whether two bands gain and lose together, as the two sidebands of one signal do."""
    return bool(swinging(np.column_stack([one, -other])).any())


def in_turn(one: Floats, other: Floats) -> bool:
    """Whether two bands' sum is so much steadier than each that they must share one power."""
    one, other = one[1:] - one[:-1], other[1:] - other[:-1]
    sure = max(_DEVIATIONS / max(len(one), 1) ** 0.5, 0.5)
    return bool(one @ other < -min(sure, 0.9) * max(one @ one, other @ other))


def alternate(iq: Iq, one: Box, other: Box) -> bool:
    """Whether one band is on while the other is off, as the two tones of FSK are.

    It looks at the samples, so it sees symbols that are much shorter than a window.
    """
    size = iq.shape[1]
    samples = iq.reshape(-1, 2)[:_TONE_SAMPLES].astype(np.float32).view(np.complex64)[:, 0]
    if len(samples) < 256:
        return False
    samples -= samples.mean()
    # Powers of powers would overflow in the samples' own units.
    samples /= max(np.abs(samples).max(), 1e-30)
    spectrum, scale = fft.fftshift(fft.fft(samples, norm="forward")), len(samples) / size
    shift = abs(one.middle - other.middle)
    # The symbol rate is not known, so bands from the boxes' own width to the shift are tried.
    # A band that cut a chirp would show it come and go.
    own = max(one.width, other.width)
    for width in sorted({min(each, shift) for each in (shift, max(shift / 4, own), 2 * own)})[::-1]:
        if (count := int(width * scale)) >= 32:
            a, b = (_envelope(spectrum, (box.middle - 0.5) * scale, count) for box in (one, other))
            lags = fft.irfft(a * b.conj(), count)
            scale_ab = np.linalg.norm(a) * np.linalg.norm(b) * 2 / count
            # The other lags show what chance gives, unless the data repeat.
            if lags[0] < -min(_DEVIATIONS * lags.std(), _TONE_CORRELATION * scale_ab):
                return True
    return False


def _envelope(spectrum: Floats, middle: float, count: int) -> Floats:
    """The spectrum of one band's power, without the slowest changes, which both tones share."""
    band = spectrum.take(np.arange(count) + round(middle - count / 2), mode="wrap")
    changes = fft.rfft(np.abs(fft.ifft(band, norm="forward")) ** 2)
    mean, changes[:3] = abs(changes[0]), 0
    return changes * (np.linalg.norm(changes) > _LEAST_DEPTH * mean)
