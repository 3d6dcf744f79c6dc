"""What the commands read: files, topics, and the settings that name them."""
