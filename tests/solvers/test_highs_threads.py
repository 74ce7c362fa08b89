import subprocess
import sys

SCRIPT = """
import highspy, numpy as np
from portopt.solvers._highs import Program

def theirs(threads):
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("threads", threads)
    highs.addVars(1, np.ones(1), np.ones(1))
    highs.run()
    assert highs.getModelStatus() == highspy.HighsModelStatus.kOptimal

def ours():
    program = Program()
    program.add_columns([1.0, 2.0], 0, 1)
    program.add_rows(np.ones(2), 1, 1)
    assert program.solve().x.tolist() == [1, 0]

ours(); theirs(3); ours(); theirs(2)
"""


def test_our_programs_and_a_users_threaded_ones_share_a_process():
    done = subprocess.run([sys.executable, "-c", SCRIPT], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
