"""Files: tables in, saved fits in and out."""
