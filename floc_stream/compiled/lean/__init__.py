"""Quick compilation, by overriding private parts of numba. pyproject.toml caps its version."""
