"""Models that let a test interfere at a known moment. Copied into the test's folder."""

import os
import signal
import time
from pathlib import Path

from sklearn.linear_model import LinearRegression


class Gated:
    """Logs its process, and from the `passes`-th fit on waits while a file named `gate` exists."""

    def __init__(self, folder, passes=20):
        self.folder, self.passes = Path(folder), passes

    def fit(self, x, y):
        with (self.folder / "fits").open("a") as log:
            print(os.getpid(), file=log)
        if len((self.folder / "fits").read_text().split()) > self.passes:
            while (self.folder / "gate").exists():
                (self.folder / f"waiting-{os.getpid()}").touch()
                time.sleep(0.05)
        self.line = LinearRegression().fit(x, y)

    def predict(self, x):
        return self.line.predict(x)


class Crashing(Gated):
    """Kills its process once for each file named `crash*`."""

    def fit(self, x, y):
        for ticket in self.folder.glob("crash*"):
            ticket.unlink()
            os.kill(os.getpid(), signal.SIGKILL)
        super().fit(x, y)
