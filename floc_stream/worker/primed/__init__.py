"""States that `prime` has learnt from history, on their way to an app's workers."""
