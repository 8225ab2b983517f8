"""Writing a filter as plain C."""
