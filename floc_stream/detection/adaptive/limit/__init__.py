"""The kind `limit`: a warning that a series will reach its limit, or has reached it.

peaks.py keeps the series' peaks at several scales of time, trend.py fits a line to a window of
them, arrival.py chooses the line to believe, and watch.py warns, follows and ends.

All of them work on *heights*: a reading less the limit, with the sign that makes the limit a
ceiling at 0. Times are seconds since the series' first reading.
"""
