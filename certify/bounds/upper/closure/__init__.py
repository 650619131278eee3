"""The closure: an upper bound on V that is a maximum of quadratics, with a gap as small as one can afford.

The problem is to find matrices Q_i such that ``max ½ x'Q_i x`` is a storage function. That holds if ``x'Φ_m(Q_i)x ≤ 0``
for every mode m, wherever Q_i attains the maximum.

The method is the max-plus method (McEneaney 2007) on a problem whose cost D is raised by a *slack* S > 0. Wherever the
inequality fails for D, the Riccati flow of Q_i for D + S rises at a rate of at least x'Sx, so a flow of Q_i is added to
the set. Each addition gains a definite amount, and the set *closes* after finitely many if the raised problem is
bounded. The same strategies on the true cost give the lower bound, so S sets the gap.

- `stages` is the search in continuous time, and `discrete_time` the one in steps.
- `slack` chooses S.
- `sectors` closes a set in the plane, and `s_procedure` in any dimension.
"""
