"""A real one-node Slurm or Grid Engine gives the bytes of a local run, through killed jobs and runs."""

import os
import re
import subprocess

import pytest
from helpers import ARMS, BIN, ROOT, command, contents, long, need, render, run_steps, simulated, write_plan

from trialrisk.pipeline.simulating import find_simulation, simulation_work

SLURM_SESSION = """
set -e
quick="-- --slurm-init-seconds-before-status-checks 1 --seconds-between-status-checks 1"
one_by_one="--jobs 1 --prioritize results/trial/table.parquet"
first_job() { timeout 100 sh -c 'until squeue -h -o %i | grep .; do sleep 0.1; done'; }

# Held jobs stay in the queue, so that neither accident depends on timing.
scontrol update PartitionName=main State=DOWN
setsid trialrisk run plan.yaml --profile slurm --no-pdf $quick $one_by_one &
first_job
timeout 100 sh -c 'until grep -qr "external_jobid.: .[0-9]" .snakemake/incomplete; do sleep 0.1; done'
kill -9 -$!
wait $! || true
trialrisk run plan.yaml --profile slurm --no-pdf $quick $one_by_one &
timeout 100 sh -c 'until squeue -h -o %i | grep -qx 2; do sleep 0.1; done'
scancel 2
scontrol update PartitionName=main State=UP
wait $!
cp -r "$PROFILES/slurm" copied
trialrisk simulate lin --replicates 20 --chunk-size 10 --profile copied --no-pdf --out simulation $quick
"""
ACCIDENTS_SESSION = """
set -e
run="trialrisk run plan.yaml --profile slurm --no-pdf -- --slurm-init-seconds-before-status-checks 1"
wait_until() { timeout 150 sh -c "until $1; do sleep 0.1; done"; }
recorded='grep -qr "external_jobid.: .[0-9]" .snakemake/incomplete'
echo MinJobAge=3 >> /etc/slurm/slurm.conf
scontrol reconfigure
scontrol update PartitionName=main State=DOWN

env --default-signal=INT setsid $run 2> stopped.txt &
wait_until 'squeue -h | grep -q .'
kill -INT -$!
wait $! || echo "status $?" >> stopped.txt
squeue -h > left.txt

# The run sleeps while Slurm ends its jobs and forgets them: one that is cancelled, and one that finishes.
rm -r .snakemake/incomplete
setsid $run --until check clean --latency-wait 2 2> forgotten.txt &
wait_until '[ $(squeue -h | wc -l) = 2 ]'
wait_until "$recorded"
sleep 1
kill -STOP -$!
scancel $(squeue -h -o %i | head -n 1)
scontrol update PartitionName=main State=UP
wait_until '! squeue -h -t all | grep -q .'
kill -CONT -$!
wait $!
"""
SGE_SESSION = """
set -e
cp -r "$PROFILES/sge" late
# Each job outlasts its time limit, and is killed outright.
printf '#!/bin/sh\\nsleep 60\\n' > slow.sh
sed -i 's/h_rt=.*/h_rt=1 slow.sh/; s/retries: 2/retries: 0/' late/config.yaml
quick="-- --seconds-between-status-checks 1"
trialrisk run plan.yaml --profile late --no-pdf $quick 2> late.txt || echo "status $?" >> late.txt
sed -i 's/qsub/qsub -q elsewhere/' late/config.yaml
trialrisk run plan.yaml --profile late --no-pdf $quick 2> refused.txt || true
trialrisk run plan.yaml --profile sge --no-pdf $quick
"""


def beside_a_scheduler(script, session, folder, *namespaces):
    need("unshare")
    if os.geteuid():
        pytest.skip("a private scheduler needs root")
    private = ["unshare", "--pid", "--fork", "--kill-child", "--mount-proc", *namespaces]
    environment = os.environ | {
        "PATH": f"{BIN}:{os.environ['PATH']}",
        "PROFILES": str(ROOT / "workflow/profiles"),
    }
    words = [*private, "sh", ROOT / "tests" / script, "sh", "-c", session]
    subprocess.run(words, cwd=folder, env=environment, check=True, timeout=400)


@long
def test_grid_engine(tmp_path):
    need("sge_qmaster", "sge_execd", "qsub", "ip")
    plan = write_plan(
        tmp_path / "cluster", simulated(1), ARMS | {"cluster": "id", "analyses": {"primary": {}}}
    )
    beside_a_scheduler("one_node_sge.sh", SGE_SESSION, plan.parent, "--uts", "--net")

    said = (plan.parent / "late.txt").read_text()
    assert re.search(r"SGE job \d+ ended: failed \d+ : .*exit status 137", said) and "status 1\n" in said
    assert 'unknown queue "elsewhere"' in (plan.parent / "refused.txt").read_text()
    command("verify", plan.parent)
    assert contents(plan.parent, "reports") == contents(render(plan, tmp_path / "local"), "reports")


@long
def test_slurm(tmp_path):
    need("slurmctld", "slurmd", "sbatch", "munged")
    plan = write_plan(
        tmp_path / "cluster", simulated(1), ARMS | {"cluster": "id", "analyses": {"primary": {}}}
    )
    beside_a_scheduler("one_node_slurm.sh", SLURM_SESSION, plan.parent)

    pattern = r"JobState=(\w+).*TimeLimit=(\d+).*mem=(\d+)M"
    jobs = re.findall(pattern, (plan.parent / "slurm-jobs.txt").read_text())
    assert [state for state, _, _ in jobs] == ["CANCELLED"] * 2 + ["COMPLETED"] * 8
    cancelled, retried = jobs[1:3]
    assert [int(value) for value in retried[1:]] == [2 * int(value) for value in cancelled[1:]]
    assert "BLAS threads: 1" in (plan.parent / "logs/fit/trial/primary.log").read_text()
    command("verify", plan.parent)

    local = render(plan, tmp_path / "local")
    run_steps(simulation_work(find_simulation("lin"), local / "simulation", 20, None, False, "test"))
    assert contents(plan.parent, "reports", "simulation/reports") == contents(
        local, "reports", "simulation/reports"
    )


@long
def test_slurm_jobs_are_cancelled_by_ctrl_c_and_not_waited_for_once_forgotten(tmp_path):
    need("slurmctld", "slurmd", "sbatch", "munged")
    write_plan(tmp_path, simulated(1), ARMS | {"analyses": {"primary": {}}})
    beside_a_scheduler("one_node_slurm.sh", ACCIDENTS_SESSION, tmp_path)

    assert re.fullmatch(r"Stopped\..*\nstatus 130\n", (tmp_path / "stopped.txt").read_text())
    assert not (tmp_path / "left.txt").read_text()
    ran = re.findall(r"\] (.*)", (tmp_path / "forgotten.txt").read_text())
    assert sorted(ran) == ["check/trial", "clean/trial"]
    assert (tmp_path / "logs/scheduler.log").read_text().count("Slurm has forgotten it") == 1


def test_without_slurm_the_profile_is_refused(tmp_path):
    plan = write_plan(tmp_path, simulated(1), ARMS)
    said = command("run", plan, "--profile", "slurm", cwd=tmp_path, status=2, env={"PATH": str(BIN)})
    assert "no sbatch" in said
