"""What the HTTP ports of the worker and of the alert service share."""
