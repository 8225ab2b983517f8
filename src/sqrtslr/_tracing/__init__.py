"""From a NumPy function to a program: record it on symbols, simplify, differentiate, assemble."""
