"""The entry point of `python -m mimodb`."""

from mimodb.cli import main

if __name__ == "__main__":
    main()
