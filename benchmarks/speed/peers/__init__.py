"""Each peer parses every record and updates a state of our size for its key."""
