"""Modulated signals about 0 Hz, as complex64 of any power."""

import numpy as np
from scipy import fft, signal

_AUDIO_HZ = 32_000
_MULTIPLEX_HZ = 512_000
_PILOT_HZ = 19e3


def carrier(frequency_hz, rate_hz):
    """A constant envelope that follows this frequency, sample by sample."""
    turns = np.cumsum(frequency_hz, dtype=float)
    turns /= rate_hz
    turns -= np.rint(turns)
    phase = turns.astype(np.float32) * np.float32(2 * np.pi)
    samples = np.empty(len(phase), np.complex64)
    samples.real, samples.imag = np.cos(phase), np.sin(phase)
    return samples


def noise_like(rng, seconds, rate_hz, width_hz):
    """Gaussian with a flat spectrum, as OFDM is."""
    count = round(seconds * rate_hz)
    spectrum = np.zeros(fft.next_fast_len(count), np.complex64)
    half = round(width_hz / 2 / rate_hz * len(spectrum))
    values = rng.standard_normal(4 * half, np.float32).view(np.complex64)
    spectrum[:half], spectrum[-half:] = values[:half], values[half:]
    return fft.ifft(spectrum, overwrite_x=True)[:count]


def lora(rng, rate_hz, spreading, symbols, width_hz=125e3):
    """Eight upchirps, the sync word, two and a quarter downchirps, and the payload."""
    size = round(2**spreading / width_hz * rate_hz)
    sweep_hz = (np.arange(size) / size - 0.5) * width_hz

    def chirps(values):
        return [np.roll(sweep_hz, -round(value / 2**spreading * size)) for value in values]

    head = [*chirps([0] * 8 + [8, 16]), -sweep_hz, -sweep_hz, -sweep_hz[: size // 4]]
    payload = chirps(rng.integers(2**spreading, size=symbols))
    return carrier(np.concatenate(head + payload), rate_hz)


def ook(rng, seconds, rate_hz, pulse_s):
    """Pulses of one or two units in periods of three, with no shaping of their edges."""
    bits = rng.integers(2, size=max(round(seconds / pulse_s / 3), 1))
    units = np.trim_zeros(np.array([[1, 0, 0], [1, 1, 0]])[bits].ravel())
    return np.repeat(units, round(pulse_s * rate_hz)).astype(np.complex64)


def fsk(rng, seconds, rate_hz, baud, deviation_hz, levels=2, shaped=False):
    """Continuous in phase. `shaped` glides between symbols, which keeps it within its channel."""
    symbols = rng.choice(np.linspace(-deviation_hz, deviation_hz, levels), int(seconds * baud) + 2)
    if shaped:
        return carrier(
            _at(signal.resample_poly(symbols, 8, 1), 8 * baud, seconds, rate_hz), rate_hz
        )
    index = np.arange(round(seconds * rate_hz)) * (baud / rate_hz)
    return carrier(symbols[index.astype(int)], rate_hz)


def voice_fm(rng, seconds, rate_hz):
    """For a 12.5 kHz channel: a peak deviation of 2.5 kHz."""
    return carrier(_at(2.5e3 * _speech(rng, seconds), _AUDIO_HZ, seconds, rate_hz), rate_hz)


def voice_am(rng, seconds, rate_hz):
    envelope = 1 + 0.85 * _speech(rng, seconds)
    return _at(envelope, _AUDIO_HZ, seconds, rate_hz).astype(np.complex64)


def broadcast_fm(rng, seconds, rate_hz, pauses=()):
    """Stereo at a peak deviation of 75 kHz. In a pause, (start_s, stop_s), only the pilot is on."""
    playing = _gate(seconds, pauses)
    mono, side = (
        signal.resample_poly(_programme(rng, seconds) * playing, _MULTIPLEX_HZ // _AUDIO_HZ, 1)
        for _ in range(2)
    )
    pilot = carrier(np.full(len(mono), _PILOT_HZ), _MULTIPLEX_HZ)
    multiplex = 0.91 * (0.8 * mono + 0.2 * side * (pilot**2).imag) + 0.09 * pilot.imag
    return carrier(_at(75e3 * multiplex, _MULTIPLEX_HZ, seconds, rate_hz), rate_hz)


def _programme(rng, seconds):
    """Notes over a bed of noise, with a beat and a loudness that wanders, through a limiter."""
    time_s = np.arange(round(seconds * _AUDIO_HZ)) / _AUDIO_HZ
    sound = _band(rng.standard_normal(len(time_s)), 50, 15e3, corner_hz=1500)
    for lowest_hz, note_s in (55, 0.5), (220, 0.25), (660, 0.125):
        notes_hz = lowest_hz * 2 ** (rng.integers(18, size=int(seconds / note_s) + 1) / 12)
        sound += carrier(notes_hz[(time_s / note_s).astype(int)], _AUDIO_HZ).real
    beat = 0.6 + 0.8 * np.exp(-5 * (time_s * rng.uniform(1.5, 2.5) % 1))
    return np.tanh(0.6 * sound * beat * 10 ** (3 * _wander(rng, seconds, 1.5) / 20))


def _speech(rng, seconds):
    """Voiced syllables in phrases, with silences between them, through a limiter."""
    pitch_hz = rng.uniform(100, 220) * 2 ** (0.2 * _wander(rng, seconds, 4))
    pulses = np.diff(np.floor(np.cumsum(pitch_hz) / _AUDIO_HZ), prepend=0)
    sound = _band(pulses + 0.02 * rng.standard_normal(len(pulses)), 300, 3e3, corner_hz=1200)
    syllables = np.clip(0.8 + 0.6 * _wander(rng, seconds, 8), 0, None)
    pauses, time_s = [], rng.uniform(0, 2)
    while time_s < seconds:
        pauses.append((time_s, time_s + rng.uniform(0.2, 1.2)))
        time_s = pauses[-1][1] + rng.uniform(0.8, 2.5)
    limited = _band(np.tanh(1.5 * sound * syllables * _gate(seconds, pauses)), 300, 3e3)
    return limited / np.abs(limited).max()


def _band(sound, low_hz, high_hz, corner_hz=np.inf):
    """With a power of 1, and falling by 6 dB an octave above the corner."""
    hz = fft.rfftfreq(len(sound), 1 / _AUDIO_HZ)
    gain = ((low_hz <= hz) & (hz <= high_hz)) / np.hypot(1, hz / corner_hz)
    sound = fft.irfft(fft.rfft(sound) * gain, len(sound))
    return sound / sound.std()


def _wander(rng, seconds, changes_hz):
    return _at(rng.standard_normal(int(seconds * changes_hz) + 2), changes_hz, seconds, _AUDIO_HZ)


def _gate(seconds, pauses):
    """1, and 0 in each pause, with fades of 10 ms."""
    time_s = np.arange(round(seconds * _AUDIO_HZ)) / _AUDIO_HZ
    gate = np.ones(len(time_s))
    for start_s, stop_s in pauses:
        gate *= np.clip(np.maximum(start_s - time_s, time_s - stop_s) / 0.01, 0, 1)
    return gate


def _at(values, from_hz, seconds, rate_hz):
    places = np.arange(len(values)) * (rate_hz / from_hz)
    return np.interp(np.arange(round(seconds * rate_hz), dtype=float), places, values)
