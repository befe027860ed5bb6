"""How people and programs spell a number, a date and a contract."""
