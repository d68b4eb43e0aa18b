"""Local compensation: a robot's error within one small region, as a low polynomial."""
