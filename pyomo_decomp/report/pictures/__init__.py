"""The pictures. Nothing here imports matplotlib before one is drawn, or pyplot at all."""
