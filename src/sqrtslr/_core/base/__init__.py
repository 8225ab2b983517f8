"""Problems, blocks of them in memory, and the kernels that work on blocks."""
