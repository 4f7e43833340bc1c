from rsqp.bench._runner import run
from rsqp.bench._table import read
