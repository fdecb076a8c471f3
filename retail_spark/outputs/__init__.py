"""The output folder: publishing, claims and the manifest."""
