"""Many series: observations in, events out; order, expiry and state bytes."""
