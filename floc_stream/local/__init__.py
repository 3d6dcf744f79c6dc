"""A local Kafka and a simulated fleet."""
