import sys

from calib_ros.nodes.console import main

sys.exit(main())
