"""The rules of ``docs/certificates.md``, which proves them. Read the files in the order of that page.

Building blocks:

1. `cover_proofs`: sectors of the plane, and a form that lies under the maximum of others.
2. `flows`: the triple (F, G, W) of a Riccati flow.
3. `strategy_payoffs`: lower bounds on V.
4. `storage`, `cells`: storage functions, which bound V from above.
5. `cycles`, `ramps`, `witnesses`, `poles`: unbounded payoffs.
6. `minimal`: the observable and the minimal part.

The kinds. Each is a function of that name, which returns its claim or raises `Invalid`:

7. `claims`: ``enclosure``, ``unbounded``, ``gain`` and ``pruning``.
8. `growth_rates`, `lyapunov_functions`: ``stability`` and ``least_dwell``.
9. `runs`: ``solution``.
10. `theorem_constants`, `lemmas`, `tubes`: ``constants``, and the theorems that a solution rests on.

An inequality on forms is a local function ``rule(a, k)``, which tests the items k in the arithmetic a.
`Prover.prove` tries it in one arithmetic after the other.
"""
