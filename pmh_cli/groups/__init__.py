"""What many verdicts show together: components, templates and forms."""
