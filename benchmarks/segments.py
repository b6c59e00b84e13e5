"""What ten segments cost beside the plain `metrics`, on synthetic rows.

python benchmarks/segments.py [ROWS]
"""

import statistics
import sys
import time

from error_rates import RANDOM, applicants, built

if __name__ == "__main__":
    size = int(sys.argv[1]) if len(sys.argv) > 1 else 1_000_000
    rows = applicants(size).assign(branch=RANDOM.choice([f"branch {number}" for number in range(10)], size))
    for kind in ("scorecard", "glm"):
        with built(rows, {"kind": kind, "target": "y", "features": ["a", "b"], "segments": ["branch"]}) as connection:

            def seconds(view: str) -> float:
                start = time.perf_counter()
                connection.execute(f"FROM m.{view}").fetchall()
                return time.perf_counter() - start

            ratios = [seconds("metrics_by_segment") / seconds("metrics") for _ in range(9)]
        print(f"{kind}: {statistics.median(ratios):.2f} times as long ({min(ratios):.2f} to {max(ratios):.2f})")
