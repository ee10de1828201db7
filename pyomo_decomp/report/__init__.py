"""Telling the user what is happening and what happened."""
