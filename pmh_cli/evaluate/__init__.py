"""`pmh eval`: scoring a run against labels."""
