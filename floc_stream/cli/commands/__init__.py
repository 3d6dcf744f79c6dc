"""The commands of floc-stream, one in each module."""
