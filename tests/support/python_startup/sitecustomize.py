"""Python runs this file as it starts, in each process that a test starts under the fixed clock."""

import os
import time

import time_machine

time_machine.travel(time.time() + float(os.environ["EDGEPV_TEST_CLOCK_OFFSET_S"])).start()
time.time()  # the clock starts to run when it is first read
