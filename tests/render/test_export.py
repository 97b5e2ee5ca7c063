"""Exported code is run, and must agree with the numeric solver."""

import ctypes
import inspect
import keyword
import math
import subprocess

import numpy as np
import openpyxl
import pytest
import sympy as sp
from scipy import stats
from systems import approx

import flowgraph as fg


def graph(*branches, **attributes):
    G = fg.FlowGraph(source=branches[0][0], target=branches[-1][1], **attributes)
    for tail, head, data in branches:
        G.add_edge(tail, head, **data)
    return G


def pair(repair):
    return fg.models.k_out_of_n(2, 2, "lambda", repair, full_repair=fg.Deterministic(24))


def age_replacement(life):
    return graph((0, 0, {"law": fg.Deterministic("T")}), (0, 1, {"law": life}))


def birth_and_death(n):
    up = [(i, i + 1, {"rate": f"{n - i}*lambda"}) for i in range(n)]
    return graph(*((i, i - 1, {"rate": "mu"}) for i in range(1, n)), *up)


RARE = {"lambda": 1e-13}
CASES = {
    "chain": (birth_and_death(12), "mean", {"lambda": 1e-6, "mu": 0.5}),
    "variance": (birth_and_death(3), "var", {"lambda": 0.01, "mu": 0.5}),
    "fixed repair": (pair(fg.Deterministic("d")), "mean", RARE | {"d": 8.0}),
    "gamma repair": (pair(fg.Gamma("k", "r")), "mean", RARE | {"k": 2.5, "r": 0.3}),
    "Weibull repair": (pair(fg.Weibull("b", "eta")), "mean", RARE | {"b": 0.6, "eta": 8.0}),
    "lognormal repair": (pair(fg.LogNormal(9, 0.1)), "unavailability", {"lambda": 1e-5}),
    "moments": (pair(fg.Weibull(2, 8)), "var", {"lambda": 0.05}),
    "age": (age_replacement(fg.Weibull("b", 1000)), "mean", {"T": 0.5, "b": 3.0}),
    "race": (
        graph((0, 0, {"law": fg.Weibull(2, "eta")}), (0, 1, {"law": fg.LogNormal("mu", 1)})),
        "mean",
        {"eta": 5.0, "mu": 2.0},
    ),
    "gamma function": (graph((0, 1, {"law": fg.Weibull("b", 2)})), "var", {"b": 1.5}),
    "step": (
        graph((0, 2, {"law": fg.Uniform(0, 10)}), (0, 1, {"law": fg.Deterministic("d")})),
        "probability",
        {"d": 4.0},
    ),
    "no parameter": (graph((0, 1, {"rate": "1/3"})), "mean", {}),
}


def by_solver(G, measure, values):
    G = G.subs(values)
    of = fg.long_run if measure == "unavailability" else fg.first_passage
    return float(getattr(of(G, method="numeric"), measure)())


def in_python(F):
    names = {}
    exec(F.code("python"), names)
    return names[F.measure]


@pytest.fixture
def in_c(tool, tmp_path):
    def compiled(F):
        F.save("formula.c")
        flags = ["-std=c99", "-Wall", "-Werror", "-shared", "-fPIC", "-o", "formula.so"]
        subprocess.run([tool("cc", "gcc", "clang"), *flags, "formula.c", "-lm"], check=True)
        function = getattr(ctypes.CDLL(str(tmp_path / "formula.so")), F.measure)
        function.restype = ctypes.c_double
        return lambda *xs: function(*(ctypes.c_double(x) if type(x) is float else x for x in xs))

    return compiled


@pytest.mark.parametrize("case", CASES)
def test_python_agrees_with_the_solver(case):
    G, measure, values = CASES[case]
    named = {name + "_" * keyword.iskeyword(name): x for name, x in values.items()}
    assert in_python(fg.formula(G, measure))(**named) == approx(by_solver(*CASES[case]), rel=1e-11)


@pytest.mark.parametrize("case", CASES)
def test_c_agrees_with_the_solver(case, in_c):
    G, measure, values = CASES[case]
    found = in_c(fg.formula(G, measure))(*(values[name] for name in sorted(values)))
    assert found == approx(by_solver(*CASES[case]), rel=1e-11)


def test_a_general_law_is_a_function_to_pass(in_c):
    F = fg.formula(pair("G"), "var")
    assert list(inspect.signature(in_python(F)).parameters) == ["lambda_", "d2g", "dg", "g"]
    functions = [lambda x, k=k: (-8) ** k * math.exp(-8 * x) for k in (2, 1, 0)]
    expected = by_solver(pair(fg.Deterministic(8)), "var", {"lambda": 0.01})
    assert in_python(F)(0.01, *functions) == approx(expected, rel=1e-11)
    pointers = map(ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_double), functions)
    assert in_c(F)(0.01, *pointers) == approx(expected, rel=1e-11)


def test_a_general_law_inside_an_integral():
    life = stats.weibull_min(2, scale=100)
    found = in_python(fg.formula(age_replacement("F")))(T=50.0, F_cdf=life.cdf, F_sf=life.sf)
    assert found == approx(by_solver(age_replacement(life), "mean", {"T": 50.0}), rel=1e-11)


def test_the_laws_in_the_graphs_parameters_are_put_in():
    G = pair("G")
    G.graph["parameters"] = {"lambda": 0.01, "G": fg.Weibull(2, 8)}
    assert in_python(fg.formula(G))(0.01) == approx(837.373224279, rel=1e-11)


def test_python_takes_arrays_and_a_complex_s():
    G = pair(fg.Deterministic(8))
    points = np.array([0.1 + 2j, 0.5])
    expected = fg.first_passage(G.subs({"lambda": 0.01})).lst(points)
    assert in_python(fg.formula(G, "lst"))(0.01, points) == approx(expected, rel=1e-12)


def test_a_mean_is_infinite_where_gains_lose_probability():
    G = graph((0, 0, {"gain": "p/(s + 1)"}), (0, 1, {"gain": "q/(s + 1)"}))
    mean = in_python(fg.formula(G))
    assert (mean(0.75, 0.25), mean(0.5, 0.25)) == (4, math.inf)


def test_an_integral_that_does_not_settle_is_nan():
    mean = in_python(fg.formula(age_replacement("F")))
    assert math.isnan(mean(50.0, lambda t: 0.5, lambda t: 1.0 * (t < 20)))


AWKWARD = ["double", "exp", "t", "u1", "mean", "np", "2 a", "x\n*/ import os #\\", "=1+1", "é"]


def in_series(names):
    rates = [sp.Symbol(name) for name in names]
    return graph(*((i, i + 1, {"rate": rate}) for i, rate in enumerate(rates)))


def test_any_name_stays_a_name(in_c):
    F = fg.formula(in_series(AWKWARD))
    rates = [float(i) for i in range(1, len(AWKWARD) + 1)]
    assert in_python(F)(*rates) == approx(sum(1 / x for x in rates))
    assert in_c(F)(*rates) == approx(sum(1 / x for x in rates))


def test_a_workbook_keeps_names_as_text_and_waits_for_values():
    fg.formula(in_series(AWKWARD)).save("mean.xlsx")
    sheet = openpyxl.load_workbook("mean.xlsx").active
    assert {cell.data_type for cell in sheet["A"] if cell.value} == {"s"}
    assert "=1+1" in [cell.value for cell in sheet["A"]]
    assert sheet["B1"].value.startswith("=IF(COUNT(B4:B13)=10,")


def test_a_workbooks_cells_give_the_value():
    G = birth_and_death(6)
    G.graph["parameters"] = {"lambda": 0.01, "mu": 0.5}
    fg.formula(G).save("mean.xlsx")
    sheet = openpyxl.load_workbook("mean.xlsx").active
    cells = {}
    for cell in sheet["B"][1:]:
        is_formula = cell.data_type == "f"
        cells[cell.coordinate] = eval(cell.value[1:], cells) if is_formula else cell.value
    result = sheet["B1"].value.split(",")[1]
    assert eval(result, cells) == approx(by_solver(G, "mean", G.graph["parameters"]))


def test_matlab_and_r_are_saved_by_suffix():
    F = fg.formula(pair(fg.Deterministic("d")))
    F.save("pump_life.m"), F.save("pump_life.R")
    with open("pump_life.m") as matlab, open("pump_life.R") as r:
        assert matlab.readline() == "function value = pump_life(d, lambda)\n"
        assert r.read() == F.code("r")
    assert "mean_ <- function(d, lambda) {" in F.code("R")


def test_a_tex_file_compiles(tool, tmp_path):
    fg.formula(age_replacement(fg.Weibull("b", 1000))).save("mean.tex")
    subprocess.run([tool("pdflatex"), "-halt-on-error", "mean.tex"], check=True, stdout=-3)
    assert (tmp_path / "mean.pdf").exists()


def test_what_cannot_be_exported_is_refused():
    F = fg.formula(pair(stats.triang(0.3, 2, 10)))
    with pytest.raises(fg.NoClosedFormError, match="triang.*evaluate"):
        F.code("python")
    with pytest.raises(fg.ModelError, match="fortran.*python, c, matlab, r"):
        F.code("fortran")
    with pytest.raises(fg.ModelError, match=r"\.docx.*\.xlsx"):
        F.save("mean.docx")
