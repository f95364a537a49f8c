"""`python -m spatial_sir`, the same as `spatial-sir`."""

from spatial_sir.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
