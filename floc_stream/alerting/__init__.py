"""The alert service: a topic of events in, incidents out to Kafka and to people."""
