"""Events in, incidents out. Nothing here does I/O or reads a clock.

Start at tracker.py, which gives the steps that each batch of events goes through. These words are
used throughout:

1. A change is an event that takes a series away from normal. It is open until the worker's
   follow-ups say that it has recovered, or is the new normal.
2. A member is one series' part in one incident.
3. An incident's scope is the set of labels that explains why its series moved together.
4. An incident's hold is how long after its latest event it can still gain series.
5. The slack of an event or an incident is the uncertainty of its onset, in seconds.
6. Strength is an incident's score in octaves, which has no ceiling (scoring.py).
"""
