"""The backtest page: what an engine saw and decided, as one self-contained HTML file."""
