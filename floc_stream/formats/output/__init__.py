"""Events and dead letters as bytes."""
