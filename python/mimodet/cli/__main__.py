"""`python -m gnuradio.mimodet.cli` is the `mimodet` command."""

from . import main

if __name__ == "__main__":
    main(prog_name="mimodet")
