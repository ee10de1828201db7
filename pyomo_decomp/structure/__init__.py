"""Finding, checking and presenting the blocks of a problem."""
