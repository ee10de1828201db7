"""Decentralised plans: what to tell each block so that it finds its part of the optimum alone."""
