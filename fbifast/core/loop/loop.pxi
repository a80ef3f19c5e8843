# Sampled closed loops.
