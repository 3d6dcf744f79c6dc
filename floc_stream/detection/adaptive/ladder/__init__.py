"""A ladder of ever wider bins, which learns what a series does all the time at each scale."""
