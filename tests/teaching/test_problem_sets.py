"""The kinds of exercise, sets of them, their sheets, and `flowgraph exercise`."""

import pickle
import re
import subprocess
import zipfile
from itertools import combinations, product
from math import prod
from pathlib import Path

import networkx as nx
import pytest
import sympy as sp
from systems import graph, parallel_pair

import flowgraph as fg
from flowgraph.cli import main
from flowgraph.cli.parser import EXERCISE_KINDS
from flowgraph.teaching.sets import variants
from flowgraph.teaching.sets.kinds import KINDS

# Recorded when letters were the only kind.
LETTERS = {
    (2, 3, 7): "1>2:a 2>3:b 2>5:f 3>4:c 3>2:g 4>5:d 4>2:h 4>4:j 5>6:e",
    (2, 3, 0): "1>2:a 2>3:b 2>5:f 3>4:c 3>2:g 3>3:h 4>5:d 5>6:e 5>5:j",
    (2, 3, 1): "1>2:a 2>3:b 3>4:c 3>6:f 3>2:g 4>5:d 5>6:e 5>3:h 5>4:j",
    (1, 0, 5): "1>2:a 2>3:b 3>4:c 4>5:d",
    (1, 2, 3): "1>2:a 2>3:b 2>2:e 3>4:c 4>5:d 4>3:f",
    (3, 4, 11): "1>2:a 2>3:b 2>2:h 3>4:c 3>5:f 3>2:j 4>5:d 4>6:g 4>2:k 4>3:m 5>6:e",
    (
        4,
        6,
        2,
    ): "1>2:a 1>5:g 1>6:h 2>3:b 2>5:j 3>4:c 3>3:k 4>5:d 5>6:e 5>2:m 5>3:n 6>7:f 6>5:p 6>6:r",
    (2, 3, -5): "1>2:a 2>3:b 2>5:f 3>4:c 3>2:g 4>5:d 4>4:h 5>6:e 5>4:j",
}


def written(G):
    return " ".join(f"{u}>{v}:{next(iter(data.values()))}" for u, v, data in G.edges(data=True))


def difficulty(G):
    result = fg.mason(G)
    groups = tuple(map(len, result.nontouching.values()))
    return len(result.paths), len(result.loops), groups, sum(x != 1 for x in result.cofactors)


def with_ends(G):
    marked = nx.DiGraph(G.edges())
    marked.add_edges_from([("in", "in"), ("in", G.graph["source"]), (G.graph["target"], "out")])
    return marked


def how_many(*arguments, **options):
    with pytest.raises(fg.ModelError, match="exist") as caught:
        fg.problem_set(10**6, *arguments, **options)
    return int(re.match(r"only (\d+)", str(caught.value))[1])


@pytest.mark.parametrize("arguments", LETTERS)
def test_a_seed_keeps_its_graph_of_letters(arguments):
    assert written(fg.exercise(*arguments).graph) == LETTERS[arguments]


@pytest.mark.parametrize("kind", ["numbers", "control", "reliability"])
def test_each_kind_has_the_counts_asked_for(kind):
    for seed, (paths, loops) in enumerate([(2, 3), (1, 0), (1, 1), (1, 2), (3, 1), (3, 4)]):
        found = difficulty(fg.exercise(paths, loops, seed, kind).graph)
        assert (*found[:2], bool(found[2])) == (paths, loops, loops > 1)


def test_the_usual_slips_change_a_numerical_answer():
    def determinant(loops, groups):
        return 1 + sum(prod(-x.gain for x in group) for group in groups if set(group) <= set(loops))

    for seed in range(15):
        result = fg.mason(fg.exercise(seed=seed, kind="numbers").graph)
        paths, loops = result.paths, result.loops
        groups = [(x,) for x in loops] + [x for y in result.nontouching.values() for x in y]

        def top(paths, loops, groups=groups):
            return sum(
                path.gain
                * determinant([x for x in loops if not {*x.nodes} & {*path.nodes}], groups)
                for path in paths
            )

        right = top(paths, loops)
        assert right / determinant(loops, groups) == result.gain != 0
        wrong = [(top([path], loops), result.delta) for path in paths]
        wrong += [(top(paths, x), determinant(x, groups)) for x in combinations(loops, 2)]
        wrong += [(right, determinant(loops, {*groups} ^ {x})) for x in combinations(loops, 2)]
        if result.cofactors != [1, 1]:
            wrong.append((sum(path.gain for path in paths), result.delta))
        assert all(abs(a / b / result.gain - 1) > 0.015 for a, b in wrong if b)
        assert max(abs(x.gain) for x in paths + loops) <= 150


def test_a_control_exercise_is_a_proper_system_with_negative_feedback():
    for seed in range(4):
        G = fg.exercise(seed=seed, kind="control").graph
        top, bottom = sp.fraction(sp.cancel(fg.transfer(G)))
        assert sp.degree(top, fg.s) < sp.degree(bottom, fg.s)
        assert "K" in str(top)
        back = [x for u, v, x in G.edges(data="gain") if u != "R" and v != "Y" and v < u]
        assert back
        assert all(x.startswith("-") for x in back)


def test_a_reliability_exercise_asks_for_the_transform_and_the_mean():
    problems = [fg.exercise(seed=seed, kind="reliability") for seed in (0, 1)]
    assert [":G" in written(x.graph) for x in problems] == [False, True]
    text = problems[1]._repr_html_()
    assert all(x in text for x in ("A machine wears", "Give the transform", "Give the mean time"))
    assert "mean time" not in fg.exercise(seed=1, kind="control")._repr_html_()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: fg.exercise(kind="number"), "Did you mean 'numbers'"),
        (lambda: fg.exercise(7, 3, kind="reliability"), "at most 6 paths"),
        (lambda: fg.problem_set(0), "count must be"),
        (lambda: fg.problem_set(2, seed="a"), "seed must be"),
        (lambda: fg.problem_set(2).save("a.pdf"), "Use .html, .tex, .xml, .zip"),
        (lambda: fg.problem_set(2).save("a.xml", key="b.html"), "its own answers"),
        (lambda: fg.problem_set(2).save("a.tex", key="./a.tex"), "would replace the sheet"),
        (lambda: fg.problem_set(2)[2:].save("a.tex"), "empty"),
        (lambda: fg.exercise().practice("a.tex"), "Use .html"),
        (lambda: fg.Exercise("pair.toml"), "str"),
    ],
)
def test_bad_requests_are_explained_and_write_nothing(call, message):
    with pytest.raises(fg.FlowGraphError, match=message):
        call()
    assert not list(Path().iterdir())


def test_a_lecturers_own_graph_needs_no_name_and_keeps_its_text_as_text():
    G = nx.DiGraph([("<b>", (1, 2), {"gain": "G(s)"})], source="<b>", target=(1, 2))
    text = fg.Exercise(G)._repr_html_()
    assert "<h1>Exercise</h1>" in text
    assert "from &lt;b&gt; to (1, 2)" in text
    assert "(f) Give the mean time" in fg.Exercise(parallel_pair())._repr_html_()
    long = graph(*((i, i + 1, {"gain": 2}) for i in range(70)), source=0, target=70)
    assert "too many to draw" in fg.Exercise(long)._repr_html_()


@pytest.mark.parametrize("kind", KINDS)
def test_variants_are_distinct_and_equally_hard_whatever_the_seed(kind):
    graphs = [x.graph for x in fg.problem_set(10, kind=kind, seed=1)]
    assert len({fg.transfer(G) for G in graphs}) == 10
    graphs.append(fg.problem_set(1, kind=kind, seed=2)[0].graph)
    assert {difficulty(G) for G in graphs} == {(2, 3, (1,), 1)}
    assert max(map(len, graphs)) - min(map(len, graphs)) <= (kind == "letters")


def test_a_class_of_300_has_300_answers():
    problems = fg.problem_set(300, kind="numbers", seed=1)
    assert len({fg.transfer(x.graph) for x in problems}) == 300


def test_the_number_that_exist_is_that_of_a_count_by_hand():
    # One loop on a chain of 5 or 6 nodes, away from its ends: 3 + 2 + 1, and 4 + 3 + 2 + 1.
    assert how_many(1, 1, seed=1) == how_many(1, 1, seed=2) == 16
    gains = {prod(x) for x in product(range(1, 6), repeat=4) if x.count(1) < 2}
    assert how_many(1, 0, "numbers") == len({x for x in gains if x <= 150})


def test_all_that_exist_can_be_had_and_none_is_another_renamed():
    graphs = [x.graph for x in fg.problem_set(how_many(2, 1), 2, 1, seed=3)]
    assert len({fg.transfer(G) for G in graphs}) == len(graphs) > 20
    assert not any(nx.is_isomorphic(*pair) for pair in combinations(map(with_ends, graphs), 2))


def test_a_search_that_gives_up_does_not_claim_to_know_how_many_exist(monkeypatch):
    monkeypatch.setattr(variants, "_MOST_TRIED", 3)
    with pytest.raises(fg.ModelError, match="were found, though there may be more"):
        fg.problem_set(100, 1, 1)


SETS = {
    "letters": "1>2:a 1>4:f 2>3:b 3>4:c 3>2:g 4>5:d 5>6:e 5>3:h 5>4:j",
    "numbers": "1>2:3 1>4:4 2>3:2 2>2:2 3>4:5 3>2:-3 4>5:1 4>3:-4 5>6:4",
    "control": "R>1:1 1>2:K 1>5:2/(s + 1) 2>3:2 3>4:1/(s + 4) 4>5:2/(s + 5) 4>2:-1 5>1:-1 5>Y:1",
    "reliability": "0>1:2*lambda 0>4:1*nu 1>2:3*lambda 1>0:3*mu 2>3:5*lambda "
    "2>1:1*mu 3>4:6*lambda 3>2:G",
}


@pytest.mark.parametrize("kind", KINDS)
def test_a_seed_keeps_its_set(kind):
    assert written(fg.problem_set(3, kind=kind, seed=1)[2].graph) == SETS[kind]


def test_a_set_is_a_sequence_that_can_be_made_again_and_extended():
    problems = fg.problem_set(5)
    assert [x.graph.name for x in problems[1::2]] == ["variant 2", "variant 4"]
    assert problems[-1] is list(problems)[4]
    again = pickle.loads(pickle.dumps(fg.problem_set(8, seed=problems.seed)))
    assert [written(x.graph) for x in again[:5]] == [written(x.graph) for x in problems]


def test_the_key_has_each_variants_answer_and_the_sheet_has_none():
    problems = fg.problem_set(6, kind="numbers", seed=4321)[2:]
    sheet, key = (path.read_text() for path in problems.save("class.tex"))
    for text in (sheet, key):
        assert re.findall(r"section\*{Variant (\d)}", text) == list("3456")
    pages = zip(problems, sheet.split("clearpage"), key.split("clearpage"), strict=True)
    for problem, question, answers in pages:
        gain = fg.transfer(problem.graph)
        assert f"T={sp.latex(gain)}".replace(" ", "") in answers.replace(" ", "")
        # Variants share layouts, but not labels.
        labels = sorted(map(int, re.findall(r"{\$(-?\d)\$};", question)))
        assert labels == sorted(x for *_, x in problem.graph.edges(data="gain"))
    for secret in ("seed", "2 paths", "3 loops", "L_{1}", "T ="):
        assert secret in key
        assert secret not in sheet


def test_pdflatex_sets_one_variant_to_a_page(tool):
    for path in fg.problem_set(2, kind="reliability", seed=1).save("class.tex"):
        command = [tool("pdflatex"), "-halt-on-error", path]
        done = subprocess.run(command, capture_output=True, stdin=subprocess.DEVNULL)
        assert b"(2 pages" in done.stdout, done.stdout[-600:]


def test_practice_pages_have_an_index_and_spare_another_sites():
    problems = fg.problem_set(2, 1, 1, "numbers", seed=1)
    problems.save("pages"), problems.save("pages"), problems.save("pages.zip")
    with zipfile.ZipFile("pages.zip") as archive:
        links = re.findall(r'<a href="(.*?)"', archive.read("index.html").decode())
        assert links == ["variant-1.html", "variant-2.html"]
        assert all(archive.read(x) == Path("pages", x).read_bytes() for x in links)
    Path("pages/index.html").write_text("My course")
    with pytest.raises(fg.FlowGraphError, match="of its own"):
        problems.save("pages")
    assert Path("pages/index.html").read_text() == "My course"


def test_the_command_says_which_seed_it_took(capsys):
    assert tuple(KINDS) == EXERCISE_KINDS
    asked = ["exercise", "--kind", "numbers", "--loops", "2", "--count", "2", "-o"]
    assert main([*asked, "a.html"]) == 0
    printed = capsys.readouterr()
    assert printed.out == "Wrote a.html and a-key.html.\n"
    assert main([*asked, "b.html", "--seed", re.search(r"--seed (\d+)", printed.err)[1]]) == 0
    assert Path("a-key.html").read_bytes() == Path("b-key.html").read_bytes()


def test_the_command_takes_a_lecturers_own_graph():
    fg.write(parallel_pair(), "pair.toml")
    files = ["-o", "q.tex", "--key", "k.tex", "--practice", "p.html"]
    assert main(["exercise", "pair.toml", "--from", "1", *files]) == 0
    assert "from 1 to 2" in Path("q.tex").read_text()
    assert "Forward paths" in Path("k.tex").read_text()
    assert "<script" in Path("p.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("", "name a file"),
        ("pair.toml --count 3 --kind control -o a.html", "--count and --kind control cannot"),
        ("--set a=1 -o a.html", "--set cannot be used without"),
        ("-o a.html --key a.html", "different files"),
        ("-o a.html --practice b.zip", "Use .html"),
        ("--count 2 -o a.html --practice b.html", "a folder or a .zip"),
    ],
)
def test_the_command_refuses_what_it_would_ignore(arguments, message, capsys):
    assert main(["exercise", *arguments.split()]) == 1
    assert message in capsys.readouterr().err
    assert not list(Path().iterdir())
