# The time loops, and their memory and layout.
