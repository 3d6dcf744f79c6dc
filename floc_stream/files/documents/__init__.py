"""Files of documents or records: JSON, Avro, the answers of databases, and metric formats."""
