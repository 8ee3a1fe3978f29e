"""The overview that a workflow shows from a thread of its own."""

from pathlib import Path

from support import run

ENDS_DURING_A_LOOK = """\
import threading, time
from fmc_core.pipeline.planning.config import read_config
from fmc_core.pipeline.planning.plan import make_plan
from fmc_core.pipeline.summaries.overview import keep_showing

def slowly(text):
    looking.set()
    time.sleep(1)
    print(text)

looking = threading.Event()
keep_showing(make_plan(read_config([], {"map": "tent", "t_max": 5})), slowly, list, None)
looking.wait()
"""


def test_a_look_is_finished_before_python_ends():
    """A thread that is cut off inside h5py hangs or crashes the process."""
    Path("script.py").write_text(ENDS_DURING_A_LOOK)
    assert "0 done, 0 running, 2 waiting" in run("python script.py").stdout
