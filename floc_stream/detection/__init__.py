"""One series: baseline, bins, typing, thresholds and simulation. Compiled, no I/O."""
