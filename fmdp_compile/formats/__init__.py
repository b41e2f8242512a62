"""A DBN from text, and as text: RDDL, SPUDD, PRISM and graphs; and the built-in `domains`.

`reading` and `writing` are the ways in. `lowering` and `starting` compile away what no format has:
same-step parents, endings and several start states.
"""
