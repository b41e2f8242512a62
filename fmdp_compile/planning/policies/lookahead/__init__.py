"""The policy that looks one step ahead to a fitted value function, in any DBN.

`candidates` picks the joint actions to weigh, `successors` works out what each does, with
`particles` for shared draws, `features` takes expectations, and `policy` backs up the values.
"""
