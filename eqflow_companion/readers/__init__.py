"""Users' tables and pictures."""
