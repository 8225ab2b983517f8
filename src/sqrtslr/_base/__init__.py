"""Errors, argument checks and pickling, which all the rest uses."""
