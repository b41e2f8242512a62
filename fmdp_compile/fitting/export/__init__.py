"""A stored policy as Python, SQL or JSON.

`cases` turns a table or a tree into rules, and `ranking` a fleet's priorities.
`languages` prints them.
"""
