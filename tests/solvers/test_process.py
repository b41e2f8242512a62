"""A planner does not outlive us."""

import os
import subprocess
import sys

PROGRAM = """
import sys
from fmdp_compile.solvers.process import PlannerProcess
planner = PlannerProcess(600)
child = planner.start(["sh", "-c", "exec sleep 600 > " + sys.argv[1]])
print(flush=True)
child.wait()
"""


def test_a_planner_ends_when_we_are_killed():
    os.mkfifo("alive")
    with subprocess.Popen([sys.executable, "-c", PROGRAM, "alive"], stdout=subprocess.PIPE) as ours:
        ours.stdout.readline()
        with open("alive") as held:
            ours.kill()
            assert held.read() == ""  # this returns when the planner's end of it closes
