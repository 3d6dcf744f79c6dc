"""The fault harness, shared by the tests here and the long run in benchmarks/faults.py."""
