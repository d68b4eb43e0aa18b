"""A simulated cell whose truth is known."""
