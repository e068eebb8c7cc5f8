"""The rules on columns, layouts and names, which hold for every kind of table."""
