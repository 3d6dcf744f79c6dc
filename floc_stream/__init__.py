"""Online detection of jumps and kinks."""
