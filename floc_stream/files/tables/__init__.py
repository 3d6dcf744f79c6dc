"""Files of rows and columns: which column is what, and how its cells are spelled."""
