"""What a series does at the same time of each day, week or named season."""
