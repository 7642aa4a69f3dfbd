"""`python -m cytojax` is the `cytojax` command."""

from cytojax.cli.app import main

if __name__ == "__main__":
    main()
