# Copy this folder and add your site's queue or project. See docs/cluster.md.
executor: cluster-generic
cluster-generic-submit-cmd: >-
  qsub -V -cwd -terse -j y -o logs -l h_vmem={resources.mem_mb}M -l h_rt=0:{resources.runtime}:0
cluster-generic-cancel-cmd: qdel
jobs: 100
retries: 2
latency-wait: 60
