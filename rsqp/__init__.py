from rsqp import problems
from rsqp.frontend._solve import solve
__version__ = "0.1.0"
from rsqp.frontend._minimize import minimize
