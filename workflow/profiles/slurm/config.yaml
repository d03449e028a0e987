# Memory and time come from the rules, and double at each retry. See docs/cluster.md for account and partition.
executor: slurm
jobs: 100
retries: 2
latency-wait: 60
slurm-init-seconds-before-status-checks: 5
seconds-between-status-checks: 5
