"""Price decomposition: blocks pay for what they use of the coupling rows, and a master sets the prices."""
