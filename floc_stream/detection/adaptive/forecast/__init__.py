"""What a series is expected to do: its line, its day and week, its noise, and a counter's rate."""
