"""Reads exported files, such as CSV, JSON, Parquet and workbooks, as observations."""
