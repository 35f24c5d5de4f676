"""Run as a script with JAX_ENABLE_X64=0: prints what float32 makes of one known value for each contract."""

import json

import numpy as np

import jaxprice as jp
from tests.support.cases import contract_of, load

report = {}
for case in {case["contract"]: case for case in load("paths") if case["name"] != "zeng-kwok"}.values():
    model, option, market = jp.from_dict(case["model"]), contract_of(case), jp.Market(**case["market"])
    result = jp.evaluate(model, option, market)
    miss = np.abs(np.asarray(result.price, float) - case["price"])
    report[case["contract"]] = {
        "dtype": str(result.price.dtype),
        "converged": bool(np.all(result.converged)),
        "miss": float(np.max((miss - case["tol"]) / option.tolerance_unit(market))),
    }
print(json.dumps(report))
