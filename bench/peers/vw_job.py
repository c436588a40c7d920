"""The learning benchmark on Vowpal Wabbit's own driver. Arguments: EXAMPLES MODEL [FLAG...]. It prints its seconds, as JSON."""
import json
import sys
import time

from vowpalwabbit import Workspace

examples, model, *flags = sys.argv[1:]
plain_sgd = ["--sgd", "--learning_rate", "0.03", "--power_t", "0"]
logistic = ["--loss_function", "logistic", "--link", "logistic"]
started = time.perf_counter()
Workspace(arg_list=["--data", examples, "--final_regressor", model, "--bit_precision", "20", "--quiet", *plain_sgd, *logistic, *flags]).finish()
print(json.dumps({"seconds": time.perf_counter() - started}))
