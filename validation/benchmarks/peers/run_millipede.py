"""Arguments: matrix file (response first), rows, columns, family, iterations, seed."""

import json
import sys
import time

import millipede
import numpy as np
import pandas as pd
import torch

path, rows, columns, family, iterations, seed = sys.argv[1:]
torch.set_num_threads(1)
frame = pd.DataFrame(np.fromfile(path).reshape(int(columns), int(rows)).T).rename(columns=str)
start = time.perf_counter()
if family == "gaussian":
    frame["0"] -= frame["0"].mean()  # its intercept has a proper prior
    selector = millipede.NormalLikelihoodVariableSelector(frame, "0", S=5.0, prior="isotropic", tau=1.0)
else:
    selector = millipede.BernoulliLikelihoodVariableSelector(frame, "0", S=5.0, tau=1.0)
selector.run(T=int(iterations), T_burnin=int(iterations) // 10, verbosity=None, seed=int(seed))
print(json.dumps({"seconds": time.perf_counter() - start, "pip": selector.pip.tolist()}))
