"""The robust least-squares core that every solver runs on, and the result that each returns."""
