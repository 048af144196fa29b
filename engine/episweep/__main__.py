import sys

from episweep.cli import main

sys.exit(main())
