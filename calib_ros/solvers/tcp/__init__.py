"""A tool's tip and axes from touches of one fixed point, and a work frame from three more."""
