import sys

from calib_ros.nodes.frames import main

sys.exit(main())
