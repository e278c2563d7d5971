"""Record the test split again in data/leaderboard/test_split, and compare it with the shipped one.

The shipped split never changes. Other processors and other versions of the libraries round
otherwise, and a run then soon takes another path.
"""

import surrobench
from surrobench.dataset.dataset import Dataset
from surrobench.dataset.workspace import Workspace
from surrobench.workflows.split_design import SPLITS, split_plans
from surrobench.workflows.splits import record_split

if __name__ == "__main__":
    workspace = Workspace("data/leaderboard/test_split")
    record_split(split_plans(SPLITS["test"]), workspace)
    shipped = Dataset(surrobench.reference_dataset()).digests
    same = shipped.items() & Dataset(workspace).digests.items()
    print(f"{len(same)} of the {len(shipped)} runs are the same as the shipped ones, bit for bit.")
