"""Simulations that choose thresholds and measure them."""
