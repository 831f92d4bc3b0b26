"""`python -m lifebayes`."""

from lifebayes.cli import main

if __name__ == "__main__":
    main()
