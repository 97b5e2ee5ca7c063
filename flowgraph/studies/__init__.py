"""Many solves of one model: sweeps, sensitivities and optima."""
