"""Files: models in MPS and LP form, and structures in `.dec` form."""
