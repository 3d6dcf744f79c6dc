"""A fetch's bytes to the committed records in it: a compiled path, and a general one behind it."""
