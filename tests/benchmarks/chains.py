"""Time flowgraph beside Storm on five chains of the PRISM Benchmark Suite.

Usage: chains.py FOLDER [WORD ...]. The folder holds the suite's .sm files, and the words choose
the rows whose names hold one of them. See docs/performance.md.
"""

import json
import math
import statistics
import subprocess
import sys
import time
from pathlib import Path

from run import figure, row

STORM_LIMIT = 60
# Storm's default precision is 1e-6, and it stops on a rule that is no bound.
AGREEMENT = 1e-4
# The file, its constants, the target and the time.
CHAINS = {
    "embedded": ("embedded.sm", "MAX_COUNT=8", '"down"', 43_200),
    "tandem": ("tandem.sm", "c=127", "sm=8", 100),
    "kanban": ("kanban.sm", "t=3", "z4=3", 100),
    "polling": ("poll12.sm", "", "s1=1 & s2=1 & s3=1", 20),
    "cluster": ("cluster.sm", "N=64", '!"minimum"', 2_000),
}
GROWTH = {f"growth: kanban, t={t}": ("kanban.sm", f"t={t}", f"z4={t}", 100) for t in (2, 4)}
QUESTIONS = {"mean": "T=? [F {0}]", "cdf": "P=? [F<={1} {0}]", "long run": "S=? [{0}]"}


def built(folder, name):
    """Storm's model of the whole chain, its three questions, and the target's states."""
    import stormpy

    file, constants, target, t = (CHAINS | GROWTH)[name]
    program = stormpy.parse_prism_program(str(Path(folder) / file), prism_compatibility=True)
    texts = [*(question.format(target, t) for question in QUESTIONS.values()), target]
    asked = stormpy.parse_properties("; ".join(texts), program)
    if constants:
        program, asked = stormpy.instantiate_constants(program, constants, asked)
    model = stormpy.build_model(program, asked)
    inside = stormpy.model_checking(model, asked[-1])
    targets = {state for state in range(model.nr_states) if inside[state]}
    return model, dict(zip(QUESTIONS, asked, strict=False)), targets


def timed(question, work, **more):
    start = time.process_time()
    value = float(work())
    result = {"question": question, "value": value, "seconds": time.process_time() - start}
    print(json.dumps(result | {name: get() for name, get in more.items()}), flush=True)


def by_storm(folder, name, question):
    import stormpy

    model, asked, _ = built(folder, name)
    source = model.initial_states[0]
    timed(question, lambda: stormpy.model_checking(model, asked[question])[source])


def by_flowgraph(folder, name):
    import jobs
    from scipy import sparse

    import flowgraph as fg

    model, _, targets = built(folder, name)
    size, matrix, source = model.nr_states, model.transition_matrix, model.initial_states[0]
    moves = [(x.value, i, x.column) for i in range(size) for x in matrix.get_row(i)]
    rates, tails, heads = zip(*(move for move in moves if move[1] != move[2]), strict=True)
    G = fg.read(sparse.csr_array((rates, (tails, heads)), shape=(size, size)), kind="ctmc")
    del model, matrix, moves, rates, tails, heads
    jobs.loaded()
    t, about = (CHAINS | GROWTH)[name][3], {"states": lambda: size, "memory": jobs.peak_bytes}
    timed("mean", lambda: fg.first_passage(G, source, targets).mean(), **about)
    timed("cdf", lambda: fg.first_passage(G, source, targets).cdf(t), **about)
    timed("long run", lambda: fg.long_run(G, source, targets).unavailability(), **about)


def in_a_new_process(*job, limit=None):
    """The results by question; none past the limit."""
    try:
        output = subprocess.check_output([sys.executable, __file__, "--job", *job], timeout=limit)
    except subprocess.TimeoutExpired:
        return {}
    results = (json.loads(line) for line in output.splitlines() if line.startswith(b"{"))
    return {result["question"]: result for result in results}


def compare(folder, names):
    row("Model", "States", "Question", "flowgraph", "Storm", "Storm ÷ flowgraph", "Peak memory")
    row(*["---"] * 7)
    ratios = []
    for name in names:
        for question, ours in in_a_new_process("by_flowgraph", folder, name).items():
            # The limit also covers Storm's building of the model, for which some seconds are added.
            found = in_a_new_process("by_storm", folder, name, question, limit=STORM_LIMIT + 10)
            theirs = found.get(question, {"seconds": STORM_LIMIT, "value": ours["value"]})
            if not math.isclose(ours["value"], theirs["value"], rel_tol=AGREEMENT):
                sys.exit(f"{name}, {question}: flowgraph {ours['value']}, Storm {theirs['value']}")
            ratio, over = theirs["seconds"] / ours["seconds"], "" if found else "over "
            ratios += [ratio] * (name in CHAINS)
            times = f"{figure(ours['seconds'])} s", f"{over}{figure(theirs['seconds'])} s"
            memory = f"{figure(ours['memory'] / 1e9)} GB"
            row(name, f"{ours['states']:,}", question, *times, over + figure(ratio), memory)
    if ratios:
        print(
            f"\nGeometric mean of {len(ratios)} rows: {figure(statistics.geometric_mean(ratios))}"
        )


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    if sys.argv[1] == "--job":
        globals()[sys.argv[2]](*sys.argv[3:])
    else:
        words = sys.argv[2:]
        compare(
            sys.argv[1], [x for x in CHAINS | GROWTH if not words or any(w in x for w in words)]
        )
