"""Follows each published change to its end, against the forecast that held before it.

begin.py freezes that forecast, forecast.py carries it on, and verdict.py holds each record against
it: the change is still open, has recovered, or is the new normal.
"""
