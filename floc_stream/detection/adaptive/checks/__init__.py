"""The checks, which propose candidates to the judge. interface.py says what each must offer."""
