import sys

from calib_ros.nodes.sim_cell import main

sys.exit(main())
