"""The worker's HTTP port. It only reads, and does no work until it is asked."""
