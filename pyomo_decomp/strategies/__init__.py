"""Choosing a strategy and running it. Arrays in, arrays out."""
