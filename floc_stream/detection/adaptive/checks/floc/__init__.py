"""The check for jumps and kinks, built on FLOC. Start at watch.py."""
