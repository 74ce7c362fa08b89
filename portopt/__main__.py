"""``python -m portopt`` is the command line."""

from portopt.cli import main

if __name__ == "__main__":
    main()
