import sys

from linklevel.cli import start

if __name__ == "__main__":
    sys.exit(start())
