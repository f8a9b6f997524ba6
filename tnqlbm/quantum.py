"""Parts of the quantum algorithm's cost: block-encodings, their prefactors and ancillas, and power-law fits."""

from tnqlbm.analysis.block_encodings import (
    driving_encoding,
    linear_combination,
    partial_permutation,
    streaming_encoding,
)
from tnqlbm.analysis.condition import fit_power_law
from tnqlbm.analysis.costs import encoding_costs
from tnqlbm.engines.dense import carleman_dimension

__all__ = [
    "carleman_dimension",
    "driving_encoding",
    "encoding_costs",
    "fit_power_law",
    "linear_combination",
    "partial_permutation",
    "streaming_encoding",
]
