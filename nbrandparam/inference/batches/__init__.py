"""How far each batch is shifted."""
