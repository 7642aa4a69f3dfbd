"""The classes that `set` defines and `change` alters, and their keys."""
