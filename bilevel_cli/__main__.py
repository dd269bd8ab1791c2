"""`python -m bilevel_cli`."""

from .commands.main import program

if __name__ == "__main__":
    program()
