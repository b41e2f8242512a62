"""Problems in the forms of other Python libraries.

`arrays` goes to and from the arrays of QuantEcon and pymdptoolbox, and `environment` plays any
problem as a Gymnasium environment.
"""
