"""The practical method: line-search SQP, with a barrier for bounds and inequalities.

`policy.py` is the method. It makes a few attempts, and returns the best.

- An attempt (`attempt.py`, set up by `starts.py`) solves from one start in units that stay fixed.
- The verdict (`verdict.py`) says what may be claimed of its last point, from that point's own
  numbers (`evidence.py`). Long steps from there (`plateau.py`) may yet refute it.

An attempt works through four parts, and never asks which kind it has.

- Units (`units.py`, chosen by `scales.py`) make the problem dimensionless. Every threshold in the
  other files applies to the dimensionless problem.
- A formulation (`equality.py` or `barrier.py`) says which Newton system to solve, how far a step
  may go, and what is minimised.
- The oracle (`oracle.py`) knows how accurate the derivatives are, and refines them.
- The KKT solver (`kkt_solver.py`) assembles, condenses and factorises.

The notation is the paper's: G is the Jacobian of c, H the Hessian of the Lagrangian, and Γ the
Newton matrix. The unknowns y are x and any slacks, and a limit is a bound on one of them.

Sources are cited as follows. A constant with no source was chosen by trial on the problems that
the benchmarks set aside for tuning. The ablation benchmark says what each safeguard is worth.

- [WB] Wächter and Biegler (2006), the paper on IPOPT.
- [NW] Nocedal and Wright (2006), Numerical Optimization, second edition.
- A bare number, such as (2.9), or a lemma is that of Hong, Na and Kolar (2022).
"""
