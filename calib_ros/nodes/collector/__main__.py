import sys

from calib_ros.nodes.collector import main

sys.exit(main())
