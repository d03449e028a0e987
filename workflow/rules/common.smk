# A job's name is its rule and wildcards. It names the job's log and its receipt, which vouches for its outputs.
from trialrisk.plan.model import NAME_PATTERN


wildcard_constraints:
    study=NAME_PATTERN,
    analysis=NAME_PATTERN,
    simulation=NAME_PATTERN,
    chunk=r"\d+-\d+",
    report=f"(?:simulations/)?{NAME_PATTERN}",


# Each of these takes a second or two, less than a trip through a queue.
localrules:
    collect,
    published,
    summary,
    figures,
    tables,
    render,
    pdf,
    index,
    manifest,
