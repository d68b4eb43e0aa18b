"""Wang and Red (1997): a part's offset from the position deviations of its features."""
