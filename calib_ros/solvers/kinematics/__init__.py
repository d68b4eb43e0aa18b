"""A serial arm's own geometry, from contacts with planes, seated points or tracked positions."""
