"""``python -m portopt`` is the command line."""

from portopt.cli._main import main

if __name__ == "__main__":
    main()
