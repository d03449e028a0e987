# Copy this folder and add your site's queue or project. See docs/cluster.md.
executor: cluster-generic
cluster-generic-submit-cmd: >-
  sh -c 'bsub -n {threads} -M {resources.mem_mb}MB -W {resources.runtime} -o logs/lsf-%J.log "$0" | grep -o "[0-9][0-9]*" | head -n 1'
cluster-generic-cancel-cmd: bkill
jobs: 100
retries: 2
latency-wait: 60
