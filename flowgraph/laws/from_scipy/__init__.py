"""The laws of `scipy.stats`, in its old and its new style, as ours."""
