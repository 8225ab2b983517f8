"""The enums of codes.pxd, as Python classes."""
