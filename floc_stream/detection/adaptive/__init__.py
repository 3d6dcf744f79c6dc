"""FLOC's bins on the prediction errors of a baseline that keeps learning."""
