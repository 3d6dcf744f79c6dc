"""Our worker beside its peers, on the same backlog in a local Kafka."""
