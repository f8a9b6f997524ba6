"""|A x - b| for trains, without forming A x."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from tnqlbm.tensors.terms import Applied, Operator, Plain, Term
from tnqlbm.tensors.trains import Train
from tnqlbm.tensors.truncation import triangle

EXACT_RANK = 400


def _shrink(carry: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Fewer rows that give every combination of the columns the same norm."""
    carry = carry[carry.any(axis=1)] if carry.any() else carry[:1]
    rows, columns = carry.shape
    if rows <= min(columns, EXACT_RANK):
        return carry
    if columns <= EXACT_RANK:
        return triangle(carry)
    # Rows are added in random groups with random signs, which keeps each squared norm on average.
    shrunk = np.zeros((EXACT_RANK, columns))
    for group in np.array_split(random.permutation(rows), -(-rows // EXACT_RANK)):
        places = random.permutation(EXACT_RANK)[: len(group)]
        shrunk[places] += carry[group] * random.choice((-1.0, 1.0), (len(group), 1))
    return shrunk


def residual_norm(operator: Sequence[np.ndarray], train: Train, rhs: Train) -> float:
    """The norm comes from orthogonal factors, so it stays accurate when A x and b nearly cancel.

    It is exact while those factors have at most ``EXACT_RANK`` rows. Beyond that they are sketched, and the
    norm is an unbiased estimate, good to several percent.
    """
    terms: list[Term] = [Applied(Operator(operator), train), Plain(rhs)]
    random, carries = np.random.default_rng(0), [np.ones((1, 1)), -np.ones((1, 1))]
    for site in reversed(range(len(rhs))):
        grown = [term.extend(site, carry, True) for term, carry in zip(terms, carries)]
        if site:
            carries = np.hsplit(_shrink(np.hstack(grown), random), [grown[0].shape[1]])
    return float(np.linalg.norm(grown[0] + grown[1]))
