"""History and new samples from a server that speaks Prometheus' query API."""
