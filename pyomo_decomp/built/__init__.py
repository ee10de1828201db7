"""Models too big to build in one place: blocks are built where they are solved, and only an outline is central."""
