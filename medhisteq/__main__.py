"""`python -m medhisteq` is the `medhisteq` command."""

from medhisteq.cli.main import main

if __name__ == "__main__":
    main()
