"""The `cytojax` command."""
