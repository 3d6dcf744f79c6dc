"""States that `prime` has learnt from history, on their way to an app's workers.

Their topic has one partition, whose records are a series' key and its state. No producer's
partitioning can be known in advance, so every worker reads the whole topic. A partition takes a
state from it when a series that has none first arrives there. Under a context the worker
does the partitioning, and a partition takes the states of all its cohorts at once.
"""
