"""Two pumps that wear out, a power supply and one crew: what stops the station, and how soon?"""

import flowgraph as fg

units = {
    "pumps": fg.Unit(fg.Weibull(2, 4000), fg.LogNormal(3.5, 0.5), count=2),
    "power": fg.Unit(fg.Exponential("0.05/yr"), fg.Exponential(mean=4)),
}
G = fg.system(units, up="pumps >= 1 and power", crews=1, unit="h", name="Pump station")
T = fg.first_passage(G)
print(f"mean time to failure: {T.mean():.0f} h")
fg.report(G, "pump_station.html", t=["1 yr", "5 yr"])

fg.draw(G, "pump_station.svg")
T.plot("sf").figure.savefig("pump_station_plot.svg")
