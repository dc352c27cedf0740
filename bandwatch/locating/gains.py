"""What known transmissions have taught about each node, its file, and its use in a fix."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from bandwatch.arrays import Floats
from bandwatch.errors import Fault, InputError, StorageError
from bandwatch.files import read_text, write_atomically
from bandwatch.locating import earth
from bandwatch.locating.earth import Place
from bandwatch.locating.propagation import shadow_covariance
from bandwatch.settings.locating import Locating
from bandwatch.units import DAY_S

MAX_PLACES = 300
MAX_MOVED_M = 100.0
"""A node that is further than this from where it was measured has other surroundings."""
# Gains that are learned on two different routes, hours apart, differ by this much.
_DRIFT_DB = 3.8
_MAX_BYTES = 20_000_000
_LEARN_AGAIN = "learn them again with `bandwatch locate --known FILE --save-gains FILE`"
# Known places are bunched if they are worth fewer independent ones than this, or if their spread
# is under this share of the nodes'.
_MIN_INDEPENDENT, _MIN_SPREAD = 5.0, 0.4

_Place = tuple[Annotated[float, Field(ge=-90, le=90)], Annotated[float, Field(ge=-180, le=180)]]


class NodeGain(BaseModel):
    """How much better than the others one node hears."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    position: _Place
    gain_db: float = Field(ge=-200, le=200)
    error_db: float = Field(ge=0, le=200)
    shadow_weights: tuple[Annotated[float, Field(ge=-1000, le=1000)], ...]
    """One for each known place. Times the shadowing's covariance, they give this node's shadows."""


class Gains(BaseModel):
    """The nodes' gains, and their shadows around the known places. `learn_gains` makes them."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    version: Literal[1] = 1
    learned_s: float
    path_loss_exponent: float = Field(ge=1.5, le=6)
    """The gains hold only with this one."""
    places: tuple[_Place, ...] = Field(min_length=1, max_length=MAX_PLACES)
    nodes: dict[str, NodeGain] = Field(min_length=1)

    @model_validator(mode="after")
    def _a_weight_for_each_place(self) -> Self:
        if any(len(node.shadow_weights) != len(self.places) for node in self.nodes.values()):
            raise ValueError("each node needs one shadow weight for each place")
        return self

    @classmethod
    def load(cls, path: Path | str) -> Self:
        text = read_text(Path(path), limit_bytes=_MAX_BYTES)
        try:
            return cls.model_validate_json(text)
        except ValidationError as error:
            first = error.errors()[0]
            if first["loc"] == ("version",):
                cause = f"{path} holds gains of another version than 1"
                raise InputError(cause, "upgrade Bandwatch") from None
            detail = f"{'.'.join(map(str, first['loc']))} {first['msg']}".strip()
            raise InputError(f"{path} is not a file of gains ({detail})", _LEARN_AGAIN) from None

    def save(self, path: Path | str) -> None:
        try:
            write_atomically(Path(path), json.dumps(self.model_dump()).encode() + b"\n")
        except OSError as error:
            raise StorageError(f"cannot write {path}: {error.strerror}", "check the path") from None

    def faults(self, now_s: float, max_age_days: float = 30.0) -> list[Fault]:
        """Reasons to learn them again: they are old, or their places were bunched."""
        faults = []
        if (age_days := (now_s - self.learned_s) / DAY_S) > max_age_days:
            cause = f"the nodes' gains are {age_days:,.0f} days old, and old gains mislead"
            faults.append(Fault("gains_old", cause, _LEARN_AGAIN))
        places = earth.points_of(self.places)
        alike = shadow_covariance(earth.distances_m(places, places))
        independent = (alike[0, 0] / alike.sum(axis=1)).sum()
        nodes_m = earth.spread_m(earth.points_of(node.position for node in self.nodes.values()))
        if independent < _MIN_INDEPENDENT or earth.spread_m(places) < _MIN_SPREAD * nodes_m:
            cause = (
                f"the known places are bunched or too few: {len(places)} of them, typically "
                f"{earth.spread_m(places):,.0f} m from their centre, among nodes that are "
                f"{nodes_m:,.0f} m from theirs"
            )
            faults.append(Fault("gains_bunched", cause, "scatter about 30 over the whole area"))
        return faults

    def of(self, name: str, place: Place) -> NodeGain | None:
        """A node's gain, unless it is new or has moved."""
        node = self.nodes.get(name)
        return node if node and earth.distance_m(node.position, place) <= MAX_MOVED_M else None

    def check_exponent(self, locating: Locating) -> None:
        if self.path_loss_exponent != locating.path_loss_exponent:
            raise InputError(
                f"the gains were learned with a path_loss_exponent of {self.path_loss_exponent:g},"
                f" and the settings give {locating.path_loss_exponent:g}",
                _LEARN_AGAIN,
            )


class Corrections:
    """What the gains say of the nodes of one fix. A node that is new or has moved gets none."""

    def __init__(self, gains: Gains | None, nodes: Mapping[str, Place], locating: Locating) -> None:
        self._places = earth.points_of(gains.places if gains else ())
        self._gains_db = np.zeros((len(nodes), 1))
        self._weights = np.zeros((len(nodes), len(self._places)))
        errors_db = np.full(len(nodes), locating.gain_spread_db)
        self.learned = False
        if gains:
            gains.check_exponent(locating)
            for index, (name, place) in enumerate(nodes.items()):
                if node := gains.of(name, place):
                    self._gains_db[index] = node.gain_db
                    errors_db[index] = np.hypot(node.error_db, _DRIFT_DB)
                    self._weights[index], self.learned = node.shadow_weights, True
        self.deviations_db = np.hypot(locating.shadowing_db, errors_db)
        """Of each node's level about what the model expects."""

    def offsets_db(self, points: Floats) -> Floats:
        """For a transmitter at each of these points, as [nodes, points] or [nodes, 1]."""
        if not self.learned:
            return self._gains_db
        alike = shadow_covariance(earth.distances_m(self._places, points).astype(np.float32))
        return self._gains_db + self._weights @ alike
