import sys

from dcmstream_services.cli import main

if __name__ == "__main__":
    sys.exit(main())
