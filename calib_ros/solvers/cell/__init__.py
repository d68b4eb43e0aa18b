"""Any number of sensors, targets and arms in one fit."""
