"""Setting duplicates aside, and bringing them back. Nothing here deletes a picture."""
