"""The other ways in which books give a law: by its mean, by β and η, by an error factor.

Each is turned into the family's own parameters, so a law has one form however it was given.
"""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping, Sequence
from functools import wraps
from statistics import NormalDist
from typing import Any

import sympy as sp

from flowgraph.algebra.parser import rational
from flowgraph.algebra.symbols import canonical_name
from flowgraph.algebra.values import is_inexact, is_negative, quantity
from flowgraph.errors import InputTypeError, ModelError

# An error factor is the 95th percentile over the median, as in NUREG/CR-6823.
_SIGMA_PER_LOG_FACTOR = rational(1 / NormalDist().inv_cdf(0.95))

# Other spellings of a parameter, in lower case and with no "_": in every family, then in one.
_EVERYWHERE = {
    "mean": "mttf mtbf mttr mdt average avg meantime",
    "sd": "std stdev stddev standarddeviation",
    "variance": "var",
    "rate": "lambda lam failurerate repairrate",
    "low": "min minimum lower",
    "high": "max maximum upper",
}
_SPELLINGS = {
    "Exponential": {"scale": "theta eta"},
    "Erlang": {"k": "n shape stages phases", "scale": "theta"},
    "Gamma": {"shape": "k alpha", "scale": "theta"},
    "Weibull": {"shape": "k slope", "scale": "eta theta characteristiclife"},
    "LogNormal": {"mu": "meanlog logmean", "sigma": "sdlog logsd", "error_factor": "ef"},
    "Deterministic": {"value": "time delay duration t d mean"},
    "Uniform": {"low": "a", "high": "b"},
    "Triangular": {"mode": "peak likely likeliest mostlikely"},
    "TruncatedNormal": {"mu": "mean", "sigma": "sd"},
}
# Names that books use in two ways, and what to say of them.
_TWO_CONVENTIONS = {
    ("Exponential", "mu"): "mu could be the rate or the mean; write rate= or mean=",
    ("Exponential", "beta"): "beta could be the rate or the mean; write rate= or mean=",
    ("Erlang", "mu"): "mu could be a stage's rate or its mean; write rate= or scale=",
    ("Erlang", "beta"): "beta could be a stage's rate or its mean; write rate= or scale=",
    ("Gamma", "beta"): "beta could be the rate or the scale; write rate= or scale=",
    ("Weibull", "alpha"): "alpha could be the shape or the scale; write shape= and scale=",
    ("Weibull", "beta"): "beta could be the shape or the scale; write shape= and scale=",
    ("Weibull", "rate"): (
        "lambda, or a rate, could be the scale, 1/scale or 1/scale^shape; write scale=, where "
        "R(t) = exp(-(t/scale)^shape)"
    ),
}


def _lognormal(
    mean: sp.Expr | None = None,
    median: sp.Expr | None = None,
    sd: sp.Expr | None = None,
    error_factor: sp.Expr | None = None,
    sigma: sp.Expr | None = None,
) -> tuple[sp.Expr, sp.Expr]:
    if error_factor is not None:
        if error_factor == 1 or is_negative(error_factor - 1):
            raise ModelError("the error factor is the 95th percentile over the median, so above 1")
        sigma = _SIGMA_PER_LOG_FACTOR * sp.log(error_factor)
    elif sd is not None:
        sigma = sp.sqrt(sp.log(1 + (sd / mean) ** 2))
    assert sigma is not None
    return sp.log(median) if mean is None else sp.log(mean) - sigma**2 / 2, sigma


# The sets of parameters that can stand for a family's own, and how they give those.
_FORMS: dict[str, dict[str, Callable[..., tuple[sp.Expr, ...]]]] = {
    "Exponential": {"mean": lambda mean: (1 / mean,), "scale": lambda scale: (1 / scale,)},
    "Erlang": {"k mean": lambda k, mean: (k, k / mean), "k scale": lambda k, scale: (k, 1 / scale)},
    "Gamma": {
        "shape scale": lambda shape, scale: (shape, 1 / scale),
        "shape mean": lambda shape, mean: (shape, shape / mean),
        "mean sd": lambda mean, sd: ((mean / sd) ** 2, mean / sd**2),
    },
    "Weibull": {"shape mean": lambda shape, mean: (shape, mean / sp.gamma(1 + 1 / shape))},
    "LogNormal": dict.fromkeys(
        ("mean sd", "median error_factor", "mean error_factor", "median sigma"), _lognormal
    ),
}


def with_usual_names(construct: Callable[..., None]) -> Callable[..., None]:
    """Let a family's `__init__` take the usual keywords as well as its own."""
    family = construct.__qualname__.partition(".")[0]
    own = list(inspect.signature(construct).parameters.values())[1:]
    names = [x.name for x in own]
    needed = {x.name for x in own if x.default is x.empty}
    forms = _FORMS.get(family, {})
    usage = " or ".join(
        [f"{family}({', '.join(names)})"]
        + [f"{family}({', '.join(f'{x}=…' for x in form.split())})" for form in forms]
    )

    @wraps(construct)
    def initialise(law: Any, /, *given: Any, **named: Any) -> None:
        if len(given) > len(names):
            raise InputTypeError(f"too many arguments; write {usage}")
        values = dict(zip(names, given, strict=False))
        for name, value in _renamed(family, named, names):
            if name in values:
                raise InputTypeError(f"the {name} is given twice; write {usage}")
            values[name] = value
        if needed <= values.keys() <= set(names):
            construct(law, **values)
            return
        inexact = "error_factor" in values or any(map(is_inexact, values.values()))
        keys = {"sd" if name in ("variance", "cv") else name for name in values}
        form = next((x for x in forms if set(x.split()) == keys and len(keys) == len(values)), "")
        if not form:
            raise _no_form(family, list(values), usage)
        exprs = {x: quantity(values[x], f"the {x} of {family}", zero=False) for x in values}
        if "variance" in exprs:
            exprs["sd"] = sp.sqrt(exprs.pop("variance"))
        if "cv" in exprs:
            exprs["sd"] = exprs.pop("cv") * exprs["mean"]
        arguments = forms[form](**exprs)
        # A decimal reads better than the logarithms that it comes from.
        construct(
            law,
            *(float(x) if inexact and x.is_number and not x.is_Rational else x for x in arguments),
        )
        law._inexact |= inexact

    return initialise


def _renamed(family: str, named: Mapping[str, Any], own: Sequence[str]) -> list[tuple[str, Any]]:
    names = []
    for key in named:
        name = canonical_name(key).lower().replace("_", "")
        for spellings in (_EVERYWHERE, _SPELLINGS.get(family, {})):
            for meant, others in spellings.items():
                name = meant if name in (meant.replace("_", ""), *others.split()) else name
        names.append(key if key in own else name)
    # Either Greek letter is plain beside a keyword that is.
    if family == "Weibull" and len(names) == 2 and len({"alpha", "beta"} & set(names)) == 1:
        left = "scale" if "shape" in names else "shape"
        names = [left if name in ("alpha", "beta") else name for name in names]
    for name in names:
        if doubt := _TWO_CONVENTIONS.get((family, name)):
            raise ModelError(f"in {family}, {doubt}")
    return list(zip(names, named.values(), strict=True))


def _no_form(family: str, names: Sequence[str], usage: str) -> Exception:
    if family == "LogNormal" and set(names) in ({"mean", "sigma"}, {"mu", "sd"}):
        return ModelError(
            f"in LogNormal, {' and '.join(names)} could be those of the time or of its logarithm; "
            "write mean= and sd= for the time, or mu= and sigma= for its logarithm"
        )
    given = f"{' and '.join(names):.100}{' alone' * (len(names) == 1)}"
    problem = f"cannot be made from {given}" if names else "needs parameters"
    return InputTypeError(f"{family} {problem}; write {usage}")
