"""Small controls and wording that any form or panel can use."""
