"""History from a server that speaks Prometheus' query API."""
