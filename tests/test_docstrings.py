"""Every public function, law and method says what it takes and what it returns."""

import inspect

import pytest

import flowgraph as fg
from flowgraph.cli import main

docscrape = pytest.importorskip("numpydoc.docscrape", reason="needs the extra 'docs'")

PUBLIC = {name: getattr(fg, name) for name in fg.__all__}
PUBLIC |= {f"models.{name}": getattr(fg.models, name) for name in fg.models.__all__}
PUBLIC["cli.main"] = main
CLASSES = {name: item for name, item in PUBLIC.items() if inspect.isclass(item)}
# Users get these laws as results, or subclass them, and never call their constructors.
NOT_CONSTRUCTED = (fg.Law, fg.Passage, fg.Approximation)
LAWS = {
    name: x for name, x in CLASSES.items() if issubclass(x, fg.Law) and x not in NOT_CONSTRUCTED
}


def public_methods(cls):
    """Our own methods of a class, bar overrides that rely on their base's docstring."""
    for name, method in inspect.getmembers(cls, inspect.isroutine):
        if name.startswith("_") or not (getattr(method, "__module__", "") or "").startswith(
            "flowgraph"
        ):
            continue
        bases = [base for base in cls.__mro__[1:] if base in CLASSES.values()]
        inherited = [getattr(base, name) for base in bases if hasattr(base, name)]
        if not inherited or (method.__doc__ and method not in inherited):
            yield name, method


FUNCTIONS = {name: item for name, item in PUBLIC.items() if inspect.isroutine(item)}
FUNCTIONS |= {
    f"{owner}.{name}": method
    for owner, cls in CLASSES.items()
    for name, method in public_methods(cls)
}


def sections(item):
    assert item.__doc__, "no docstring"
    return docscrape.NumpyDocString(inspect.cleandoc(item.__doc__))


def test_each_kind_of_name_is_found():
    assert {"mason", "models.k_out_of_n", "Law.sf", "FlowGraph.subs"} <= FUNCTIONS.keys()
    assert "Weibull" in LAWS


@pytest.mark.parametrize("name", FUNCTIONS | LAWS)
def test_parameters_are_named_exactly(name):
    item = (FUNCTIONS | LAWS)[name]
    # One entry may describe several, as in "source, target".
    described = [
        word.strip(" *\\")
        for entry in sections(item)["Parameters"]
        for word in entry.name.split(",")
    ]
    assert sorted(described) == sorted(inspect.signature(item).parameters.keys() - {"self"})


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_result_is_described(name):
    function = FUNCTIONS[name]
    has_result = inspect.signature(function).return_annotation not in (None, "None", "NoReturn")
    found = sections(function)
    assert bool(found["Returns"] or found["Yields"]) == has_result
