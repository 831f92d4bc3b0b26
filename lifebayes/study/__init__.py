"""Monte Carlo studies: streams, the engine, measures and checkpoints."""
