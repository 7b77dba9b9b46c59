"""`python -m mrfcore`."""

from mrfcore.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
