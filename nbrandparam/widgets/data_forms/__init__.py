"""The forms that say how a table is read, or how data are simulated."""
