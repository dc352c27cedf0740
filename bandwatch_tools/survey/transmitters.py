"""Groups the pieces that the hops heard, so that one transmitter is one line of the report."""

import statistics
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from bandwatch_tools.survey import occupancy
from bandwatch_tools.survey.findings import Findings, Piece
from bandwatch_tools.survey.grid import Grid
from bandwatch_tools.survey.result import SurveyEmission, SurveyTransmitter

# Pieces whose widths differ by more than this are different transmitters. Under this many bins a
# width says more of the window than of the signal.
_WIDTH_RATIO, _LEAST_BINS = 4.0, 4
# Two hops heard one transmitter if their boxes share this much of what both of them see.
_SHARED = 0.3
# A piece of fewer windows than this is too short to have a width of its own.
_BRIEF_WINDOWS = 4

_Group = list[Piece]


def transmitters(findings: Findings, grid: Grid) -> list[SurveyTransmitter]:
    """Lowest first."""
    by_hop: dict[int, list[Piece]] = defaultdict(list)
    for piece in findings.pieces:
        by_hop[piece.hop].append(piece)
    chains: list[list[_Group]] = []
    below: list[list[_Group]] = []
    for hop in range(len(grid.hops)):
        # Each chain that ends in the hop below is continued by at most one group.
        here = []
        for group in _groups(by_hop[hop], grid):
            chain = next((c for c in below if _continues(c[-1][0], group[0], grid)), None)
            if chain is None:
                chains.append(chain := [])
            below = [each for each in below if each is not chain]
            chain.append(group)
            here.append(chain)
        below = here
    found = [_transmitter(chain, findings, grid) for chain in chains]
    return sorted(found, key=lambda each: each.centre_hz)


def _groups(pieces: Sequence[Piece], grid: Grid) -> list[_Group]:
    """One hop's pieces by frequency and width. Each group starts with its longest piece."""
    groups: list[_Group] = []
    centres_hz, widths_hz = np.empty((2, len(pieces)))
    brief_s = _BRIEF_WINDOWS * grid.dwell_s / grid.windows
    for piece in sorted(pieces, key=lambda piece: piece.start_s - piece.end_s):
        width_hz, known = max(piece.width_hz, _LEAST_BINS * grid.bin_hz), slice(len(groups))
        wider_hz = np.maximum(widths_hz[known], width_hz)
        apart = np.abs(centres_hz[known] - piece.centre_hz) / (wider_hz / 2)
        if piece.end_s - piece.start_s >= brief_s:
            apart[wider_hz > _WIDTH_RATIO * np.minimum(widths_hz[known], width_hz)] = np.inf
        if groups and apart.min() <= 1:
            groups[int(apart.argmin())].append(piece)
        else:
            centres_hz[len(groups)], widths_hz[len(groups)] = piece.centre_hz, width_hz
            groups.append([piece])
    return groups


def _continues(lower: Piece, upper: Piece, grid: Grid) -> bool:
    """Whether pieces of neighbouring hops are alike in the spectrum that both hops see."""
    from_hz, to_hz = grid.seen_hz(upper.hop)[0], grid.seen_hz(lower.hop)[1]
    lows = [max(each.low_hz - grid.bin_hz, from_hz) for each in (lower, upper)]
    highs = [min(each.high_hz + grid.bin_hz, to_hz) for each in (lower, upper)]
    return min(highs) - max(lows) > max(_SHARED * (max(highs) - min(lows)), 0)


def _transmitter(chain: Sequence[_Group], findings: Findings, grid: Grid) -> SurveyTransmitter:
    low_hz, high_hz = _edges_hz(chain[0])[0], _edges_hz(chain[-1])[1]
    centre_hz = (low_hz + high_hz) / 2
    # The hop that holds its centre would have heard every one of its transmissions.
    home = min(chain, key=lambda g: abs(sum(grid.kept_hz(g[0].hop)) / 2 - centre_hz))
    starts_s = np.asarray(findings.starts_s[home[0].hop])
    emissions = [_emission(each, findings, grid) for each in _together(chain, findings, grid)]
    return SurveyTransmitter(
        centre_hz=float(round(centre_hz)),
        width_hz=float(round(high_hz - low_hz)),
        snr_db=round(statistics.median(each.snr_db for each in emissions), 1),
        standing=any(each.standing for each in emissions),
        occupancy=occupancy.of_transmitter(home, starts_s, grid.dwell_s, low_hz, high_hz),
        emissions=emissions,
    )


def _edges_hz(group: _Group) -> tuple[float, float]:
    """Medians over time, so that the pieces which a visit cut short count for little."""
    edges_hz = np.array([(each.low_hz, each.high_hz) for each in group])
    weights = [max(each.end_s - each.start_s, 1e-6) for each in group]
    low_hz, high_hz = np.quantile(edges_hz, 0.5, axis=0, weights=weights, method="inverted_cdf")
    return float(low_hz), float(high_hz)


def _together(chain: Sequence[_Group], findings: Findings, grid: Grid) -> Iterator[list[Piece]]:
    """The pieces of each transmission: those that no visit shows to have a silence between them."""
    starts_s = np.sort(np.concatenate([findings.starts_s[group[0].hop] for group in chain]))
    edge_s = _BRIEF_WINDOWS * grid.dwell_s / grid.windows
    pieces = sorted((piece for group in chain for piece in group), key=lambda piece: piece.start_s)
    run, end_s = pieces[:1], pieces[0].end_s
    for piece in pieces[1:]:
        first, stop = np.searchsorted(
            starts_s, (end_s + edge_s - grid.dwell_s, piece.start_s - edge_s)
        )
        if piece.start_s > end_s and first < stop:
            yield run
            run = []
        run.append(piece)
        end_s = max(end_s, piece.end_s)
    yield run


def _emission(pieces: Sequence[Piece], findings: Findings, grid: Grid) -> SurveyEmission:
    hops = sorted({piece.hop for piece in pieces})
    low_hz = _edges_hz([piece for piece in pieces if piece.hop == hops[0]])[0]
    high_hz = _edges_hz([piece for piece in pieces if piece.hop == hops[-1]])[1]
    start_s, end_s = pieces[0].start_s, max(piece.end_s for piece in pieces)
    visits = [findings.starts_s[hop] for hop in hops]
    slack_s = grid.dwell_s / 10
    since_first = start_s <= min(each[0] for each in visits) + slack_s
    until_last = end_s >= max(each[-1] for each in visits) + grid.dwell_s - slack_s
    centre_hz = (low_hz + high_hz) / 2
    own_s, edge_s = findings.starts_s[pieces[0].hop], grid.dwell_s / grid.windows
    visit = max(bisect_right(own_s, start_s + edge_s) - 1, 0)
    # A radio that is never retuned hears all of the time.
    heard_s = own_s[visit : visit + 1] if grid.shift else own_s
    return SurveyEmission(
        start_s=start_s,
        duration_s=round(end_s - start_s, 6),
        offset_hz=float(round(centre_hz - (grid.start_hz + grid.stop_hz) / 2)),
        centre_hz=float(round(centre_hz)),
        width_hz=float(round(high_hz - low_hz)),
        snr_db=round(statistics.median(piece.snr_db for piece in pieces), 1),
        standing=since_first and until_last,
        whole=heard_s[0] + edge_s / 2 < start_s and end_s < heard_s[-1] + grid.dwell_s - edge_s / 2,
    )
