"""The functions and the class that estimate."""
