"""Running a controller against a clock: states in, plans buffered, commands out."""
