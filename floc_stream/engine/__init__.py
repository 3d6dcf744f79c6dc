"""Runs a detector for each of many series: observations go in, and events come out.

This package also decides which observations a series accepts, applies rules, planned windows and
rollups, detects silence, and defines the bytes of a stored state.
"""
