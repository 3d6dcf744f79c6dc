"""One input partition's life: taken over, kept at work and released."""
