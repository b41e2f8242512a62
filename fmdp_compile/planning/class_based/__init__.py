"""Planning with class-based values (Guestrin, Koller, Gearhart and Kanodia, 2003).

The value of a state is Σ u(xᵢ) + Σ φ(xᵢ)ᵀ W ψ(xⱼ), over the objects i and the links (i, j), with
the same u and W for all objects of a class. Objects move independently, so the expected next value
is multilinear, and each object's action has its gain in closed form.
"""
