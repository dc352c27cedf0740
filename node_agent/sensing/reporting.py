"""Step 5: one epoch's results as a report for each channel."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from pydantic import TypeAdapter

from bandwatch.channels import PlacedChannel
from bandwatch.messages import Report
from bandwatch.units import from_db, to_db
from node_agent.noise.reference import Ratios
from node_agent.sensing.energies import Input

# Checking all of an epoch's reports in one call takes a third less time than one by one.
_checked = TypeAdapter(list[Report]).validate_python
# The noise is given to 0.01 dB, and the SNR to 0.1 dB.
_STEPS_A_DB = np.array([[100.0], [10.0]])
_SILENCE = from_db(to_db(0))


class Reporter:
    """Writes one node's reports on the channels of one capture."""

    def __init__(self, node: str, channels: Sequence[PlacedChannel]) -> None:
        self._heads: list[dict[str, Any]] = [
            {"node": node, "channel": channel.name, "sensing": channel.profile}
            for channel in channels
        ]

    def left_out(self, epoch: int, converter: Input, status: str) -> list[Report]:
        """The reports of an epoch that was not measured."""
        rest = {"epoch": epoch, "status": status, "health": {"clipped": _short(converter.clipped)}}
        return _checked([head | rest for head in self._heads])

    def measured(
        self,
        epoch: int,
        converter: Input,
        ratios: Ratios,
        llrs: Sequence[float],
        strengths: Sequence[float],
    ) -> list[Report]:
        clipped = _short(converter.clipped)
        powers = np.fmax((ratios.noise, ratios.mean - 1), _SILENCE)
        levels_db = (np.rint(np.log10(powers) * (10 * _STEPS_A_DB)) / _STEPS_A_DB).tolist()
        excess = (ratios.mean > 1).tolist()
        rows = zip(self._heads, ratios.status, llrs, strengths, *levels_db, excess, strict=True)
        return _checked(
            [
                {
                    **head,
                    "epoch": epoch,
                    "status": status,
                    "llr": llr if status == "ok" else None,
                    "strength": _short(strength) if status == "ok" else None,
                    "health": {
                        "noise_dbfs": noise_dbfs,
                        "snr_db": snr_db if raised else None,
                        "clipped": clipped,
                    },
                }
                for head, status, llr, strength, noise_dbfs, snr_db, raised in rows
            ]
        )


def _short(value: float) -> float:
    """Four digits are plenty for a figure that is only shown, and they keep reports small."""
    return float(f"{value:.4g}") if value else 0.0
