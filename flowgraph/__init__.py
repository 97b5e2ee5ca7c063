"""Signal flow graphs and Mason's gain formula for Markov renewal reliability models.

The names in `__init__.pyi` are the public interface, with `flowgraph.errors`, `flowgraph.models`
and `flowgraph.cli.main`. All other module paths are internal.
"""

import lazy_loader

__version__ = "0.1.0"

# Each name is imported on first use, so that `import flowgraph` loads neither SciPy nor matplotlib.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
