"""Two of three sensors must work, and only a proof test finds a failed one: how often to test?"""

import flowgraph as fg

sensors = fg.Unit("Exponential(lambda)", "Deterministic(0)", count=3, test_every="tau")
common_cause = ("c", ["sensors"])
G = fg.system({"sensors": sensors}, "sensors >= 2", shocks=[common_cause], unit="h", name="2oo3")
G.graph["parameters"] = {"lambda": "2000 FIT", "c": "100 FIT", "tau": "1 yr"}
print("probability of failure on demand:", fg.long_run(G.subs(), method="numeric").unavailability())
fg.report(G, "safety_function.html", t=["1 yr", "10 yr"])

fg.draw(G, "safety_function.svg")
ax = fg.sweep(G, {"tau": range(730, 26281, 730)}, "unavailability").plot()
ax.figure.savefig("safety_function_plot.svg")
