"""Streams into samples. A live cell and a recording go through the same code."""
