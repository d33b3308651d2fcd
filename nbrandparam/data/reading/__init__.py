"""Works out how a table is meant: its layout, and a role for every column."""
