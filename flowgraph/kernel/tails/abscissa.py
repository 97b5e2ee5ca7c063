"""How far left of Re s = 0 a transform that is given as a formula still converges.

A formula goes on having values past a pole, so its values alone do not tell. But the first
singularity of a density's transform lies on the real axis (Widder, "The Laplace Transform", ch. II,
§5), and a formula is singular only where a divisor or the base of a root is zero.
"""

from __future__ import annotations

from functools import lru_cache

import numpy as np
import sympy as sp

from flowgraph.algebra.symbols import s
from flowgraph.laws.estimates import density_of, with_error
from flowgraph.laws.formula_densities import FormulaDensities
from flowgraph.laws.symbolic import lst_of
from flowgraph.laws.time_functions import TimeIntegral
from flowgraph.numerics.densities import PanelDensities

_ENTIRE = (sp.exp, sp.sin, sp.cos, sp.sinh, sp.cosh, sp.erf, sp.erfc)
# A quadrature neglects 1e-24 of its integral, which may be magnified by up to e^20.
_QUADRATURE_GROWTH = 20
# A change of sign is looked for among so many points, and then twice more between two of them.
_SCAN, _SCANS = 256, 3
# Up to this degree, the roots of a polynomial are quick to isolate exactly.
_MAX_DEGREE = 60


def decay_limit(densities: FormulaDensities, reach: float) -> float:
    """A θ, of at most `reach`, such that no formula is singular between -θ and 0."""
    for formula in densities.formulas:
        reach = _limit(formula, reach)
    return reach


def _limit(expr: sp.Expr, reach: float) -> float:
    if reach <= 0 or s not in expr.free_symbols or expr == s:
        return reach
    if isinstance(expr, lst_of | TimeIntegral):
        density, point = density_of(expr)
        if not (isinstance(density, PanelDensities) and (point - s).is_number):
            return 0.0
        return min(reach, float(sp.re(point - s)) + _QUADRATURE_GROWTH / density.panels.edges[-1])
    for part in expr.args:
        reach = _limit(part, reach)
    if expr.is_Add or expr.is_Mul or isinstance(expr, _ENTIRE):
        return reach
    if not (expr.is_Pow or isinstance(expr, sp.log)):
        return 0.0
    base, power = expr.args[0], expr.exp if expr.is_Pow else sp.nan
    if s not in base.free_symbols or (power.is_Integer and power > 0):
        return reach
    # A pole at 0 cancels, as the whole formula is finite there. A branch point does not.
    if not power.is_Integer and base.subs(s, 0) == 0:
        return 0.0
    root = _first_root(base)
    return _first_sign_change(base, reach) if root is None else min(reach, root)


@lru_cache(maxsize=1024)
def _first_root(base: sp.Expr) -> float | None:
    """The least θ > 0 at which a polynomial is zero; None for any other formula."""
    polynomial = base.as_poly(s) if base.is_polynomial(s) else None
    if polynomial is None or polynomial.degree() > _MAX_DEGREE or not polynomial.domain.is_Exact:
        return None
    if not (polynomial.domain.is_ZZ or polynomial.domain.is_QQ):
        return None
    return min((-float(root) for root in polynomial.real_roots() if root < 0), default=np.inf)


def _first_sign_change(base: sp.Expr, reach: float) -> float:
    def signs(decays: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            return np.sign(np.real(with_error(base, {s: (-decays + 0j, 1.0)})[0]))

    low, high = reach / _SCAN**_SCANS, reach
    first = signs(np.array([low]))
    if signs(np.zeros(1)) == -first:
        return 0.0
    for _ in range(_SCANS):
        decays = np.linspace(low, high, _SCAN)
        changed = np.flatnonzero(signs(decays) != first)
        if not changed.size:
            return high
        low, high = decays[max(changed[0] - 1, 0)], decays[changed[0]]
    return low
