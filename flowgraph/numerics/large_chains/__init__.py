"""Methods for Markov chains that are too large to hold, or to factor, as dense matrices."""
