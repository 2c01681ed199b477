"""Equilibration by a matching of the largest product (Olschowka and Neumaier, 1996)."""

from typing import NamedTuple

import numpy as np

from ..._backend import HostArray
from .balancing import balancing_exponents, blocks_of


class MatchingScales(NamedTuple):
    """Exponents for the rows and columns. They hold `within` the irreducible blocks."""

    rows: HostArray
    columns: HostArray
    within: HostArray
    partners: HostArray  # each column's row in the matching


def matching_scales(logs: HostArray) -> MatchingScales | None:
    """Scale the matched entries to 1, and balance the rest. None if a zero must be matched."""
    from scipy.optimize import linear_sum_assignment

    try:
        partners = linear_sum_assignment(logs.T, maximize=True)[1]
    except ValueError:
        return None
    matched = logs[partners]
    row_exponents = -matched.diagonal().round().astype(int)
    blocks = blocks_of(np.isfinite(matched))
    columns, places = (
        balancing_exponents(matched + row_exponents[:, None], blocks),
        partners.argsort(),
    )
    return MatchingScales(
        (row_exponents - columns)[places], columns, blocks[places, None] == blocks, partners
    )


def symmetric_exponents(logs: HostArray, units: MatchingScales) -> HostArray:
    """For both sides of a Hermitian matrix, so that no entry is far above the matched ones."""
    scaled = (logs + units.rows[:, None] + units.columns)[units.partners]
    lowered = np.zeros(len(logs), float)
    for _ in logs:  # Bellman and Ford's shortest paths
        before, lowered = lowered, np.maximum(lowered, (scaled + lowered[:, None] - 2).max(axis=0))
        if (lowered == before).all():
            break
    rows = units.rows + lowered[units.partners.argsort()]
    exponents: HostArray = ((rows + units.columns - lowered) // 2).astype(int)
    return exponents
