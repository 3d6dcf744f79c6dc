"""The command line: it turns flags into settings, runs a command, and prints the result."""
