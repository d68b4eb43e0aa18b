import sys

from calib_ros.nodes.detector import main

sys.exit(main())
