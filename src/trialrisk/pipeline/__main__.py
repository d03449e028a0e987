"""What a rule runs on a node of a cluster: `python -m trialrisk.pipeline REQUEST JOB DIGEST LOG`."""

import sys
from pathlib import Path

from trialrisk.pipeline.request import Request
from trialrisk.pipeline.running import run_job

if __name__ == "__main__":
    request, name, digest, log = sys.argv[1:]
    status, lines = run_job(Request.decoded(request).work, name, digest, Path(log))
    sys.stderr.writelines(f"{line}\n" for line in lines)
    sys.exit(status)
