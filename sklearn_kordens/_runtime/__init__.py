"""What every layer may use: array types, threads, extras, progress and seeds."""
