"""Schema Registry framing, with Avro, JSON Schema and Protobuf."""
