"""The master that streams tiles to whichever server will finish them in time."""
