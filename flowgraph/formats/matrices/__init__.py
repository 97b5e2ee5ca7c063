"""Square matrices of rates, probabilities or gains. Entry (i, j) is the branch from i to j."""

from flowgraph.formats.matrices.arrays import Matrix, read_matrix
from flowgraph.formats.matrices.entries import ASK_FOR_KIND, attribute_of

__all__ = ["ASK_FOR_KIND", "Matrix", "attribute_of", "read_matrix"]
