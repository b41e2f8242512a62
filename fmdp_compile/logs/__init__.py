"""Logs and tables → steps.

`sources` opens a file or a frame as a table, and `roles` says what each column is. `scan` codes the
cells, `ordering` sorts the rows, and `linking` joins them into steps, which `reader` returns as a
history.
"""
