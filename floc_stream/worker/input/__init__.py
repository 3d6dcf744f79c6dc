"""From the brokers' fetches to observations."""
