"""The mistakes that several calibrations share, and the named fixes that mend them."""
