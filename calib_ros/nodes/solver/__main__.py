import sys

from calib_ros.nodes.solver import main

sys.exit(main())
