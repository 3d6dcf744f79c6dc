"""Signs of trouble besides jumps and kinks: spikes, changed noise, and a stuck value."""
