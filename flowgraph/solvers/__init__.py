"""The methods of solving a model, and the one place that chooses among them."""
