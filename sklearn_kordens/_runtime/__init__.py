"""What every layer may use: array types, threads, extras and SIMD lanes."""
