"""The holdup model's five headline outputs with GTC, a scan at a time."""

import numpy as np
from GTC import get_covariance, ureal

TAPS, WATER, OIL, AIR = ureal(1934, 1), ureal(998, 2), ureal(780, 5), ureal(1.19, 0.05)
OUTPUTS = ("water_height", "void_fraction", "liquid_holdup", "water_holdup", "oil_holdup")


def headline(p1, p2, liquid_height, optical, optical_u):
    """Pairs of value and standard uncertainty. There is no check of range or consistency."""
    liquid = ureal(liquid_height, 1)
    heights = [(ureal(p, 10) * WATER - (OIL - AIR) * liquid) / (WATER - OIL) for p in (p1, p2)]
    heights.append(ureal(optical, optical_u))
    covariance = np.empty((3, 3))
    for i in range(3):
        for j in range(i + 1):
            covariance[i, j] = covariance[j, i] = get_covariance(heights[i], heights[j])
    weights = np.linalg.solve(covariance, np.ones(3))
    a, b, c = (weights / weights.sum()).tolist()
    height = a * heights[0] + b * heights[1] + c * heights[2]
    holdup, water = liquid / TAPS, height / TAPS
    return [(each.x, each.u) for each in (height, 1 - holdup, holdup, water, holdup - water)]
