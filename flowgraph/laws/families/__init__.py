"""The built-in laws. Each module lists in `__all__` those that text can name."""
