"""A cell's voltage against its current at one instant: the Butler-Volmer bend and the ohmic line.

It is drawn through a few of the model's values and their slopes, and is odd about its value at rest.
Currents here are shares of a top current. The colder the cell, the nearer to zero is the bend.
"""

import math

import numpy as np

from twin.arrays import Floats
from twin.kernel.pieces import compiled, vectorised

# Each design follows any asinh whose knee lies above its least one, within 0.1, 0.06, 0.22 and 0.55 mV for
# each electrode. Its own knee and its points minimise the largest such error.
# `test_a_curve_follows_butler_volmer_kinetics` checks the designs against the closed form.
_LEAST_KNEES = np.array([0.06, 0.02, 0.006, 0.002])
KNEES = np.array([0.0747, 0.0276, 0.0093, 0.0034])
POINTS = np.array(
    [
        [0.0152, -0.205, 0.737, 0.0],
        [-0.003, 0.0572, -0.256, 0.766],
        [-0.0012, 0.0262, -0.178, 0.733],
        [-0.0006, 0.0128, -0.128, 0.719],
    ]
)
COUNTS = np.count_nonzero(POINTS, axis=1)
DESIGNS, TERMS = len(POINTS), 2 * POINTS.shape[1]
_BEND_V = 0.05  # 2RT/F


@vectorised
def curve_at(ends: Floats, k: int, share: float, knee: float, x: float) -> tuple[float, float]:
    """Return value and slope at `x`, `share` of the way between two curves. `ends` is [end, term, node]."""
    flatness = knee * knee / (knee * knee + x * x)
    s = math.sqrt(math.sqrt(math.sqrt(flatness)))
    chord = bend = 0.0
    for n in range(TERMS - 1, 0, -1):
        bend = bend * s + chord
        chord = chord * s + (ends[0, n, k] + share * (ends[1, n, k] - ends[0, n, k]))
    rest = ends[0, 0, k] + share * (ends[1, 0, k] - ends[0, 0, k])
    return rest + x * chord, chord - (1 - flatness) / 4 * s * bend


@compiled
def design_for(slope_V: float) -> int:
    """Return the plainest design for a curve with this slope at rest, or DESIGNS if none will do."""
    design = 0
    while design < DESIGNS and not abs(slope_V) * _LEAST_KNEES[design] < _BEND_V:
        design += 1
    return design


def _from_points(design: int) -> Floats:
    size, matrix = 2 * COUNTS[design], np.zeros((TERMS, TERMS))
    points, knee = POINTS[design, : COUNTS[design]], KNEES[design]
    each_term = np.array([np.eye(TERMS)] * 2)
    answers = [[curve_at(each_term, term, 0.0, knee, x) for x in points] for term in range(size)]
    matrix[:size, :size] = np.linalg.inv(np.reshape(answers, (size, size)).T)
    return matrix


_FROM_POINTS = np.array([_from_points(design) for design in range(DESIGNS)])


@compiled
def add_point(terms: Floats, k: int, design: int, point: int, value: float, slope: float) -> None:
    """Add a point to `terms`, which is [term, node]. The first point starts them afresh."""
    for n in range(TERMS):
        part = _FROM_POINTS[design, n, 2 * point] * value + _FROM_POINTS[design, n, 2 * point + 1] * slope
        terms[n, k] = terms[n, k] + part if point else part
