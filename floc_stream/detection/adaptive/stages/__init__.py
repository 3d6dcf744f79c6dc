"""What happens to one record, in order: prepare, predict, learn, watch, decide."""
