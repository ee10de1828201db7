"""Proximal decomposition: blocks are pulled toward shares on which all can agree, by a quadratic penalty."""
