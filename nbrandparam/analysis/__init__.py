"""From data alone to an answer in words: templates, starting values, and every step after."""
