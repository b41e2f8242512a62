"""Files on disk: decoding, atomic writes, versioned archives and the output folder.

Input comes through `text`, and tables through `csv_table`. Output goes through `folder`, which
guards the user's files, to `atomic`. `archive` holds arrays with a versioned header.
"""
