"""Rows and columns: text, workbooks, data frames, and the logs of particular programs."""
