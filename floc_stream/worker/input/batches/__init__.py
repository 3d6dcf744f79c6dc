"""Splits a fetch's bytes into committed records: `split` is compiled, `general` its fallback."""
