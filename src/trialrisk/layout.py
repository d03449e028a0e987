"""Where a run keeps each file, relative to its output folder. Rules and steps both read these."""

TABLE = "results/{study}/table.parquet"
CLEANING = "results/{study}/cleaning.json"
SET_ASIDE = "results/{study}/set_aside.csv"
DESCRIPTION = "results/{study}/description.json"
FIT = "results/{study}/fits/{analysis}.json"
SENSITIVITY = "results/{study}/sensitivity.json"
INFLUENTIAL = "results/{study}/influential.csv"
SECOND_PROGRAM = "results/{study}/second_program.json"
COLLECTED = "results/{study}/collected.json"
PUBLISHED = "results/published/recomputed.json"
PLAN_COPY = "results/plan.yaml"
CHUNK = "results/simulations/{simulation}/{chunk}.npy"

REPORT_FOLDER = "reports/{report}"
RESULTS = "reports/{study}/results.csv"
HTML = "reports/{report}/report.html"
TEX = "reports/{report}/report.tex"
PDF = "reports/{report}/report.pdf"
INDEX = "reports/index.html"
SUMMARY = "reports/simulations/{simulation}/summary.csv"

MANIFEST = "manifest.json"
CRATE = "ro-crate-metadata.json"

LOG = "logs/{job}.log"
RUN_LOG = "logs/run.log"
ALTERED = "logs/altered"

LOCK = ".trialrisk/lock"
WORK = ".trialrisk/work.json"
CHECKED = ".trialrisk/checked"
TASK = ".trialrisk/tasks/{job}.json"
RECEIPT = ".trialrisk/receipts/{job}.json"

PARTICIPANT_LEVEL = (TABLE, SET_ASIDE, INFLUENTIAL)
