"""Reading and writing chains. It knows no pricing."""
