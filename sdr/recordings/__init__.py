"""IQ recordings: raw, WAV, SigMF and other kinds, packed or not, read in constant memory."""

from sdr.recordings.opening import open_recording
from sdr.recordings.recording import Recording

__all__ = ["Recording", "open_recording"]
