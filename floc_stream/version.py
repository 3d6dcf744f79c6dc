"""This release's number. The package's metadata takes it from here."""

__version__ = "0.4.0"
