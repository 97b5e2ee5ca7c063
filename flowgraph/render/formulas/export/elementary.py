"""A formula's leaves in the functions that every language has.

A law's transform becomes an integral of its density, and 1 minus something near 1 becomes a
function that gives the difference with all its digits.
"""

from __future__ import annotations

import sympy as sp
from sympy.codegen.cfunctions import expm1, log1p

from flowgraph.algebra.formulas.written import has_minus, is_negated
from flowgraph.algebra.printer import to_text
from flowgraph.algebra.symbols import s
from flowgraph.algebra.values import exact, to_number
from flowgraph.errors import NoClosedFormError
from flowgraph.laws.contract import after_threshold, fixed_times, longest
from flowgraph.laws.expressions.symbolic import (
    LawFunction,
    LawRef,
    cdf_of,
    general_name,
    lst_of,
    moment_of,
    pdf_of,
    sf_of,
)
from flowgraph.laws.expressions.time_functions import TIME, TimeIntegral, inverse_of
from flowgraph.render.formulas.export.tails import exp_tail


class upper_share(sp.Function):
    """Γ(a, x)/Γ(a): the reliability of a gamma law with shape a, at x scales."""


class lower_share(sp.Function):
    """1 - upper_share(a, x)."""


class computed(sp.Function):
    """A number that a quadrature gave. It stays apart, so that no sum hides its error."""


def elementary(expr: sp.Expr) -> sp.Expr:
    """The expression in elementary functions and integrals. Only General laws stay as they are."""
    if expr.is_Atom or isinstance(expr, sp.Subs | sp.Derivative):
        return expr
    if isinstance(expr, LawFunction | TimeIntegral | inverse_of):
        return _of_laws(expr)
    if isinstance(expr, sp.uppergamma | sp.lowergamma):
        shape, point = map(elementary, expr.args)
        share = upper_share if isinstance(expr, sp.uppergamma) else lower_share
        return share(shape, point) * sp.gamma(shape)
    if isinstance(expr, exp_tail) and expr.args[0] == 1:
        return expm1(elementary(expr.args[1]))
    if expr.is_Add:
        return _of_sum(expr)
    return expr.func(*map(elementary, expr.args))


def _of_sum(total: sp.Add) -> sp.Expr:
    if total.is_number and not total.has(LawRef, TimeIntegral, sp.I, sp.oo, sp.nan):
        return exact(to_number(total))  # which has all its digits, however the terms cancel
    if total.has(sp.uppergamma):
        lower = total.replace(sp.uppergamma, lambda a, x: sp.gamma(a) - sp.lowergamma(a, x))
        if not has_minus(lower := sp.expand_mul(lower)):
            return elementary(lower)
    return _without_cancelling(total)


def _of_laws(expr: sp.Expr) -> sp.Expr:
    """A law's transform, moment or curve as a number, an integral or its own formula."""
    if isinstance(expr, LawFunction) and general_name(expr.law):
        return expr
    if expr.is_number and not expr.has(s, exp_tail):
        return computed(exact(to_number(expr)))
    if isinstance(expr, TimeIntegral) and expr.limits[0][0] == TIME:
        return _integral(expr.function, expr.upper, expr)
    if isinstance(expr, lst_of):
        law, point, order = expr.args
        return _integral(TIME**order * sp.exp(-point * TIME) * pdf_of(law, TIME), sp.oo, expr)
    if isinstance(expr, moment_of):
        law, order = expr.args
        return _integral(order * TIME ** (order - 1) * sf_of(law, TIME), sp.oo, expr)
    if isinstance(expr, LawFunction):
        formula = sp.S(getattr(expr.law, expr.word)(expr.args[1]))
        if not formula.has(LawRef):
            return elementary(formula)
    raise not_exportable(expr)


def _integral(integrand: sp.Expr, upper: sp.Expr, shown: sp.Expr) -> sp.Expr:
    """An integral over time. It is refused unless smooth, as the exported quadrature needs."""
    laws = [reference.law for reference in integrand.atoms(LawRef)]
    if any(fixed_times(law) or longest(law) != sp.oo for law in laws):
        raise not_exportable(shown)
    thresholds = {after_threshold(law)[0] for law in laws} - {0}
    if len(thresholds) == 1 and upper == sp.oo and not integrand.has(TimeIntegral):
        before, after = _on_both_sides(integrand, threshold := thresholds.pop())
        if not any(after_threshold(x.law)[0] for x in after.atoms(LawRef)):
            return _up_to(threshold, before, shown) + _integral(after, upper, shown)
    integrand = elementary(integrand)
    if integrand.has(sp.Heaviside, sp.Piecewise, sp.Max, sp.Min):
        raise not_exportable(shown)
    return sp.Integral(integrand, (TIME, 0, elementary(upper)))


def _up_to(threshold: sp.Expr, integrand: sp.Expr, shown: sp.Expr) -> sp.Expr:
    """The integral before a threshold. That may be 0, which no upper limit may be."""
    if integrand == 0:
        return integrand
    share = _integral(integrand.xreplace({TIME: threshold * TIME}), sp.S.One, shown)
    length = elementary(threshold)
    return sp.Piecewise((length * share, length > 0), (0, True))


def _on_both_sides(integrand: sp.Expr, threshold: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
    """An integrand before the threshold of some of its laws, and in the time since then."""
    before, after = {}, {TIME: TIME + threshold}
    for curve in integrand.atoms(sf_of, cdf_of, pdf_of):
        own, law = after_threshold(curve.law)
        if own != 0 and curve.args[1] == TIME:
            before[curve] = sp.S(int(isinstance(curve, sf_of)))
            after[curve] = curve.func(LawRef(law), TIME)
    return integrand.xreplace(before), integrand.xreplace(after)


def _without_cancelling(total: sp.Add) -> sp.Expr:
    """Write each transform x as 1 - (1 - x), if the constants then cancel exactly."""
    constant, rest = total.as_coeff_Add()
    if constant and (share := _other_share(elementary(rest) / constant)) is not None:
        return constant * share
    terms = [term.as_coeff_Mul() for term in sp.Add.make_args(rest)]
    near_one = [(weight, factor) for weight, factor in terms if _is_transform(factor)]
    if not near_one or constant + sum(weight for weight, _ in near_one) != 0:
        return sp.Add(*map(elementary, total.args))
    return sp.Add(
        *(
            weight * (-_complement(factor) if _is_transform(factor) else elementary(factor))
            for weight, factor in terms
        )
    )


def _other_share(term: sp.Expr) -> sp.Expr | None:
    """1 + term as one function, where that is the other side of a normal or a gamma law."""
    sign, function = term.as_coeff_Mul()
    if isinstance(function, sp.erf) and abs(sign) == 1:
        return sp.erfc(-sign * function.args[0], evaluate=False)
    if isinstance(function, sp.erfc) and sign == -sp.S.Half:
        return sp.erfc(-function.args[0], evaluate=False) / 2
    return lower_share(*function.args) if isinstance(function, upper_share) and sign == -1 else None


def _is_transform(factor: sp.Expr) -> bool:
    """Whether a factor has the form of a law's transform, and so may be close to 1."""
    if isinstance(factor, lst_of):
        return factor.args[2] == 0 and not factor.is_number
    return isinstance(factor, sp.exp) or bool(factor.is_Pow and not factor.exp.is_Integer)


def _complement(transform: sp.Expr) -> sp.Expr:
    """1 - g(s) with no subtraction.

    For a law's transform that is s ∫ exp(-st) R(t) dt. An exponential or a power takes expm1.
    """
    if isinstance(transform, lst_of):
        law, point, _ = transform.args
        integrand = sp.exp(-point * TIME) * sf_of(law, TIME)
        return elementary(point) * _integral(integrand, sp.oo, transform)
    if isinstance(transform, sp.exp):
        return -expm1(elementary(transform.args[0]))
    base, power = transform.args
    if is_negated(sp.together(base - 1)):  # log1p is most accurate above 0
        base, power = 1 / base, -power
    return -expm1(elementary(power) * log1p(elementary(sp.together(base - 1))))


def not_exportable(expr: sp.Expr, where: str = "outside flowgraph") -> NoClosedFormError:
    return NoClosedFormError(
        f"{to_text(expr):.200} cannot be computed {where}. Give its parameters numbers with subs, "
        "or use the formula's evaluate"
    )
