"""Monte Carlo studies: their design, random streams, engine, measures and checkpoints."""
