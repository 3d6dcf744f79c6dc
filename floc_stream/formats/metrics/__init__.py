"""The formats that name their own series."""
