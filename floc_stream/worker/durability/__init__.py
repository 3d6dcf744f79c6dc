"""What outlives a crash: checkpoints, the changelog and RocksDB."""
