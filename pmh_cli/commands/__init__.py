"""What users do with a work folder: one file or folder for each command."""
