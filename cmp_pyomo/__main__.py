"""`python -m cmp_pyomo` is the `cmp-pyomo` command."""

from cmp_pyomo.cli.main import main

if __name__ == "__main__":
    main()
