"""The core as C calls it, through the table that sqrtslr.h describes."""
