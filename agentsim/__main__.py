"""`python -m agentsim`."""

from agentsim.cli.main import main

if __name__ == "__main__":
    main()
