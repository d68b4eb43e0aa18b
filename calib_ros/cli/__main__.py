import sys

from calib_ros.cli import main

sys.exit(main())
