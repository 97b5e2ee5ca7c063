"""Inspection at a fixed age: Osaki's Theorem 4.1, and the best age."""

import numpy as np

import flowgraph as fg

G = fg.models.preventive_maintenance(life="F", repair="G", inspection_age="T", inspection="B")
fg.draw(fg.embed(G), "preventive_maintenance.svg", labels="names", captions=False)
T = fg.first_passage(G)
print("mean time to failure:", T.mean())

system = G.subs({"F": fg.Erlang(3, 0.3), "G": fg.Erlang(2, 0.8), "B": fg.Erlang(2, 6)})
print(fg.optimize(system, "T", (0.5, 20)))
ax = fg.sweep(system, {"T": np.geomspace(0.01, 20, 100)}).plot()
ax.figure.savefig("preventive_maintenance_plot.svg")
