"""The names by which pmh knows its own files and folders, so that a scan leaves them out."""

WORK_MARKER = "pmh-work.json"
QUARANTINE_MARKER = "pmh-quarantine.json"
REPORT_MARKER = "pmh-report.json"
TEMPORARY_PREFIX = ".pmh-tmp-"
