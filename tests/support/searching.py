"""Runs the search and the joiner over samples, and makes transmissions to put in them."""

import numpy as np
from scipy import fft

from bandwatch.emissions.joining import Joiner
from bandwatch_tools.recordings import scaled_to
from node_agent.noise.capture import Capture
from node_agent.search import Searcher
from node_agent.sensing.energies import inspect_input
from sdr.source import Tuning, to_complex
from tests.support.network import settings_of
from tests.support.real_noise import spliced

RATE_HZ, CENTRE_HZ, CHANNEL_HZ = 250_000, 433.92e6, 50e3


class Node:
    """A searcher, fed as a node feeds it."""

    def __init__(self, settings, rate_hz=RATE_HZ, centre_hz=CENTRE_HZ):
        self.capture = Capture(settings, Tuning("test", rate_hz, centre_hz))
        self.profile = self.capture.profile
        self.searcher = Searcher(settings, self.capture)

    def cut(self, samples):
        """[epochs, L, window, 2], from complex samples or from [samples, 2]."""
        if np.iscomplexobj(samples):
            samples = samples.astype(np.complex64).view(np.float32).reshape(-1, 2)
        size = self.profile.window * self.profile.windows
        whole = samples[: len(samples) // size * size]
        return whole.reshape(-1, self.profile.windows, self.profile.window, 2)

    def view(self, epoch, iq):
        return self.searcher.search(epoch, iq, self.capture.analyse(iq), inspect_input(iq))

    def views(self, samples, prime=False):
        epochs = self.cut(samples)
        if prime:
            self.searcher.prime(epochs)
        return [self.view(epoch, iq) for epoch, iq in enumerate(epochs)]


def join(settings, epoch_s, *nodes, share=0.5):
    """The last state of each emission, oldest first, from each node's list of views."""
    joiner, states = Joiner(settings, share), []
    for epoch, views in enumerate(zip(*nodes, strict=True)):
        named = {f"n{index}": view for index, view in enumerate(views) if view}
        states += joiner.add(epoch * epoch_s, epoch_s, named)
    last = {each.key: each for each in states + joiner.finish()}
    assert all(each.ended for each in last.values())
    return sorted((e for e in last.values() if not e.part_of), key=lambda each: each.start_s)


def emissions(samples, layer=None, rate_hz=RATE_HZ, prime=False):
    settings = settings_of(layer or {})
    node = Node(settings, rate_hz)
    return join(settings, node.profile.epoch_s, node.views(samples, prime))


def replayed(samples, rate_hz=RATE_HZ):
    """The emissions of a recording, with the settings that replay picks when given no option."""
    settings = scaled_to(settings_of(), len(samples), rate_hz, silent=1 / 16)
    node = Node(settings, rate_hz, None)
    return join(settings, node.profile.epoch_s, node.views(samples, prime=True))


def noise(rng, seconds, rate_hz=RATE_HZ):
    """White, with a power of 1."""
    values = rng.standard_normal(2 * round(seconds * rate_hz), np.float32)
    return values.view(np.complex64) * np.float32(0.5**0.5)


def tone(count, offset_hz, rate_hz=RATE_HZ):
    return np.exp(2j * np.pi * offset_hz / rate_hz * np.arange(count))


def burst(rng, seconds, offset_hz, width_hz, rate_hz=RATE_HZ):
    """Gaussian with a flat spectrum and a mean power of 1, or a carrier if it has no width."""
    count = round(seconds * rate_hz)
    if not width_hz:
        return tone(count, offset_hz, rate_hz)
    size = fft.next_fast_len(2 * count)
    inside = np.abs(fft.fftfreq(size, 1 / rate_hz)) <= width_hz / 2
    spectrum = np.zeros(size, complex)
    spectrum[inside] = rng.standard_normal(2 * inside.sum()).view(complex)
    samples = fft.ifft(spectrum)[:count] * tone(count, offset_hz, rate_hz)
    return samples / np.sqrt(np.mean(np.abs(samples) ** 2))


def put(samples, start_s, signal, snr_db, noise_power=CHANNEL_HZ / RATE_HZ, rate_hz=RATE_HZ):
    """Add a signal, in place. By default its SNR is over white noise in a 50 kHz channel."""
    first = round(start_s * rate_hz)
    samples[first : first + len(signal)] += signal * (noise_power * 10 ** (snr_db / 10)) ** 0.5
    return samples


def brennstuhl():
    """Its noise as complex samples, without its one transmission."""
    recording = spliced("brennstuhl")
    (sent,) = recording.emissions
    iq = np.delete(recording.iq(), slice(sent["start"] - 2048, sent["stop"] + 2048), axis=0)
    return to_complex(iq)


def channel_power(samples, offset_hz):
    """The power within a 50 kHz channel."""
    inside = np.abs(fft.fftfreq(len(samples), 1 / RATE_HZ) - offset_hz) <= CHANNEL_HZ / 2
    return float(np.sum(np.abs(fft.fft(samples)[inside]) ** 2)) / len(samples) ** 2


def matching(found, start_s, seconds, offset_hz, width_hz):
    """The emissions that lie on a transmission."""
    return [
        each
        for each in found
        if not each.standing
        and each.start_s < start_s + seconds + 0.05
        and each.start_s + each.duration_s > start_s - 0.05
        and abs(each.offset_hz - offset_hz) <= max(width_hz / 2, 5e3)
    ]
