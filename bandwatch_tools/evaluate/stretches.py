"""The quiet stretches that `evaluate` judges, from spans of time or from a manifest."""

import itertools
import logging
import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Annotated, Any

from pydantic import BaseModel, Field, TypeAdapter, ValidationError, model_validator

from bandwatch.errors import InputError
from bandwatch.explain import explain
from bandwatch.files import read_text
from bandwatch.quantities import SECONDS
from bandwatch.settings import Settings
from bandwatch.settings.fields import CentreHz, Count, RateHz
from bandwatch_tools.evaluate.counting import Stretch
from bandwatch_tools.recordings import open_network
from sdr.paced import open_as_set

MAX_MANIFEST_BYTES = 4 * 2**20

Span = str | tuple[float | None, float | None]
"""Seconds into a recording, as "START_S:STOP_S" or a pair. A missing end is the recording's."""

_Index = Annotated[Count, Field(ge=0)]
_EXAMPLE = '[{"path": "a.cu8", "quiet": [[0, 50000]]}]'
_SPELLINGS = {"center_frequency": "centre_frequency", "samplerate": "sample_rate"}

_log = logging.getLogger(__name__)


class _Entry(BaseModel):
    """One recording of a manifest, with its quiet stretches in samples."""

    path: str = Field(examples=['"a.cu8"'])
    quiet: list[tuple[_Index, _Index]] | None = Field(default=None, examples=["[[0, 50000]]"])
    sample_rate: RateHz | None = Field(default=None, ge=1000, le=1e9)
    centre_frequency: CentreHz | None = Field(default=None, ge=0, le=1e12)
    format: str | None = Field(default=None, examples=['"cu8"'])

    @model_validator(mode="before")
    @classmethod
    def _fold_keys(cls, fields: Any) -> Any:
        """Read other spellings of a key, though the exact one counts first. Empty is not given."""
        if not isinstance(fields, dict):
            return fields
        stated = {key: value for key, value in fields.items() if value != ""}
        names = {key: "_".join(key.lower().replace("-", " ").split()) for key in stated}
        return {_SPELLINGS.get(name, name): stated[key] for key, name in names.items()} | stated


def from_spans(
    settings: Settings, paths: Sequence[Path], spans: Sequence[Span]
) -> list[list[Stretch]]:
    """The recordings are one network, which is judged in each span of time."""
    recordings = open_network(settings, paths)
    rate_hz, samples = recordings[0].tuning.rate_hz, min(r.samples for r in recordings)
    networks = []
    for span in spans or [":"]:
        start_s, stop_s = _parse_span(span, samples / rate_hz)
        first, stop = round(start_s * rate_hz), min(round(stop_s * rate_hz), samples)
        networks.append([Stretch(recording, first, stop - first) for recording in recordings])
    return networks


def _parse_span(span: Span, duration_s: float) -> tuple[float, float]:
    if not isinstance(span, tuple | list | str):
        raise InputError(f"{span!r} is not a span", "give a list of pairs, like quiet=[(0, 2.5)]")
    if not isinstance(span, str):
        span = ":".join("" if end is None else str(end) for end in span)
    try:
        start, stop = span.split(":")
        start_s = SECONDS.read(start) if start.strip() else 0.0
        stop_s = SECONDS.read(stop) if stop.strip() else duration_s
    except ValueError:
        raise InputError(f"write --quiet {span[:40]!r} as START_S:STOP_S, like 0:2.5") from None
    if not (0 <= start_s < min(stop_s, duration_s) and math.isfinite(stop_s)):
        raise InputError(f"--quiet {span[:40]} is not a span within the {duration_s:g} s recorded")
    return start_s, stop_s


def from_manifest(
    settings: Settings, manifest: Path, nodes: int, longest: int | None
) -> list[list[Stretch]]:
    """Networks of stretches that share a rate and are alike in length."""
    stretches = sorted(_read(settings, manifest), key=lambda s: -s.count)[:longest]
    stretches.sort(key=_rate_hz)
    networks = []
    for _, group in itertools.groupby(stretches, _rate_hz):
        alike = list(group)
        networks += [alike[i : i + nodes] for i in range(0, len(alike) - nodes + 1, nodes)]
    if not networks:
        raise InputError(
            f"{manifest} has {len(stretches)} quiet stretches, and no {nodes} share a rate",
            "list more under 'quiet', or lower --nodes",
        )
    if spare := len(stretches) - nodes * len(networks):
        _log.info("%d stretches are left over after forming networks of %d", spare, nodes)
    return networks


def _rate_hz(stretch: Stretch) -> float:
    return stretch.recording.tuning.rate_hz


def _read(settings: Settings, manifest: Path) -> Iterator[Stretch]:
    text = read_text(manifest, limit_bytes=MAX_MANIFEST_BYTES)
    try:
        entries = TypeAdapter(list[_Entry]).validate_json(text)
    except ValidationError as error:
        explained = explain(list[_Entry], error.errors()[0])
        raise InputError(
            ": ".join(filter(None, (str(manifest), explained.place, explained.advice))),
            None if explained.example else f"a manifest is a JSON list like {_EXAMPLE}",
        ) from None
    for entry in entries:
        if not entry.quiet:
            continue
        recording = open_as_set(
            manifest.parent / entry.path.strip().replace("\\", "/"),
            settings.radio,
            rate_hz=entry.sample_rate,
            centre_hz=entry.centre_frequency,
            format=_raw_format(entry.format),
        )
        for first, stop in entry.quiet:
            if not first < stop <= recording.samples:
                raise InputError(
                    f"{manifest}: the stretch [{first}, {stop}] is not within the "
                    f"{recording.samples} samples of {entry.path}",
                    "give sample indexes",
                )
            yield Stretch(recording, first, stop - first)


def _raw_format(text: str | None) -> str | None:
    """WAV and SigMF files say their own format, whatever the manifest calls it."""
    name = (text or "").strip().lower().removesuffix("_le")
    return name if name in ("cu8", "cs8", "cs16", "cf32") else None
