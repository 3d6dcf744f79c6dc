"""The Faust app: agent, table, checkpoint, topics and HTTP."""
