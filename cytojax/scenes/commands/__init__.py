"""The commands that make, delete and run objects, and the interpreter that goes through them."""
