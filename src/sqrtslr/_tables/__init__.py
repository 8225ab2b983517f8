"""Long tables: reading their columns, and arranging their rows as tracks."""
