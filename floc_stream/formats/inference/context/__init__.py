"""Noticing a state, a mode and like units from how a sample behaves, and the flags that fit."""
