"""Learns the nodes' gains and shadows from transmissions at known places, of unknown power."""

import time
from collections.abc import Iterable, Mapping

import numpy as np

from bandwatch.arrays import Floats
from bandwatch.errors import InputError
from bandwatch.locating import earth
from bandwatch.locating.earth import Place
from bandwatch.locating.gains import MAX_PLACES, Gains, NodeGain
from bandwatch.locating.propagation import PASSING_DB, path_gain_db, shadow_covariance
from bandwatch.locating.readings import Likelihood, Reading
from bandwatch.settings import Settings
from bandwatch.settings.locating import Locating

_ROUNDS = 8
_SHIFTS_DB = np.arange(-12, 12.1, 0.75)[:, None]
_SHADOWS = np.linspace(-4, 4, 49)[:, None]
# However alike the nodes are said to be, their gains may differ by this much.
_MIN_SPREAD_DB = 1.0


def learn_gains(
    nodes: Mapping[str, Place],
    known: Iterable[tuple[Place, Mapping[str, Reading]]],
    settings: Settings | None = None,
) -> Gains:
    """Each known transmission is its place and its readings. Of over 300, some are left out."""
    locating = settings.locating if settings else Locating()
    usable = [
        (earth.checked(place, "a known transmission"), placed)
        for place, readings in known
        if len(placed := {name: each for name, each in readings.items() if name in nodes}) > 1
        and not all(each.silent for each in placed.values())
    ]
    if not usable:
        raise InputError(
            "no known transmission was heard and has readings from two placed nodes",
            "give the readings of the known transmissions, under the same ids",
        )
    picks = np.linspace(0, len(usable) - 1, min(len(usable), MAX_PLACES)).round().astype(int)
    places, heard = zip(*(usable[pick] for pick in picks), strict=True)
    names = sorted({name for readings in heard for name in readings})
    positions = [earth.checked(nodes[name], f"node {name!r}") for name in names]
    points = earth.points_of(places)
    paths_db = path_gain_db(
        earth.distances_m(points, earth.points_of(positions)), locating.path_loss_exponent
    )
    levels = _Levels([[readings.get(name) for name in names] for readings in heard], locating)
    excess_db, variances = levels.excess_db(paths_db)
    alike = shadow_covariance(earth.distances_m(points, points))
    learned = {}
    for index, (name, position) in enumerate(zip(names, positions, strict=True)):
        # Kriging, with the gain as a part that all places share. So places in one shadow cannot
        # make a gain seem certain.
        covariance = levels.gain_variance + alike + np.diag(variances[:, index] + PASSING_DB**2)
        sides = np.stack([excess_db[:, index], np.ones(len(places))], axis=1)
        weights, certainty = np.linalg.solve(covariance, sides).T
        left = levels.gain_variance * (1 - levels.gain_variance * certainty.sum())
        learned[name] = NodeGain(
            position=position,
            gain_db=round(levels.gain_variance * weights.sum(), 2),
            error_db=round(np.sqrt(left), 2),
            shadow_weights=weights.round(5).tolist(),
        )
    return Gains(
        learned_s=round(time.time()),
        path_loss_exponent=locating.path_loss_exponent,
        places=places,
        nodes=learned,
    )


class _Levels:
    """The readings of all known transmissions, as [places, nodes], with None for no reading."""

    def __init__(self, table: list[list[Reading | None]], locating: Locating) -> None:
        self._given = np.array([[each is not None for each in row] for row in table])
        readings = [each or Reading(None) for row in table for each in row]
        self._levels_db = np.reshape([each.level_db for each in readings], self._given.shape)
        self._likelihood, self._shadowing_db = Likelihood(readings), locating.shadowing_db
        self.gain_variance = max(locating.gain_spread_db, _MIN_SPREAD_DB) ** 2

    def excess_db(self, paths_db: Floats) -> tuple[Floats, Floats]:
        """Each reading's excess over the path and the power, and the variance of that excess.

        A silent or clipped reading becomes the normal measurement that would teach as much.
        """
        powers_db, gains_db = self._powers_and_gains(paths_db)
        shadows_db, prior = _SHADOWS * self._shadowing_db, self._shadowing_db**2
        log = self._log(paths_db + powers_db + gains_db, shadows_db, self._shadowing_db / 6)
        log -= _SHADOWS[..., None] ** 2 / 2
        mean_db = _mean(log, shadows_db[..., None])
        variance = np.maximum(_mean(log, shadows_db[..., None] ** 2) - mean_db**2, 1)
        # A reading that might be either signal or noise can leave more doubt than there was.
        precision = np.maximum(1 / variance - 1 / prior, 0.1 / prior)
        excess_db = gains_db + mean_db * (1 + 1 / (precision * prior))
        return excess_db, np.where(self._given, 1 / precision, 1e9)

    def _powers_and_gains(self, paths_db: Floats) -> tuple[Floats, Floats]:
        """By turns, each as its mean given the other."""
        powers_db = np.mean(self._levels_db - paths_db, axis=1, where=self._given, keepdims=True)
        gains_db = np.zeros(paths_db.shape[1])
        for _ in range(_ROUNDS):
            log = self._log(paths_db + powers_db + gains_db, _SHIFTS_DB, self._shadowing_db)
            powers_db += _mean(log.sum(axis=2), _SHIFTS_DB)[:, None]
            log = self._log(paths_db + powers_db + gains_db, _SHIFTS_DB, self._shadowing_db)
            prior = -((gains_db + _SHIFTS_DB) ** 2) / (2 * self.gain_variance)
            gains_db += _mean(log.sum(axis=1) + prior, _SHIFTS_DB)
            # Only differences between gains can be told from the power.
            powers_db += gains_db.mean()
            gains_db -= gains_db.mean()
        return powers_db, gains_db

    def _log(self, means_db: Floats, shifts_db: Floats, deviation_db: float) -> Floats:
        """The log-likelihoods, as [shifts, places, nodes]."""
        log = self._likelihood.log(means_db.ravel() + shifts_db, deviation_db)
        return log.reshape(-1, *means_db.shape) * self._given


def _mean(log_weights: Floats, values: Floats) -> Floats:
    weights = np.exp(log_weights - log_weights.max(axis=0))
    return (weights * values).sum(axis=0) / weights.sum(axis=0)
