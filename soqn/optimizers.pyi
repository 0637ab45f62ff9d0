from optimizers import *
from optimizers import USE_THE_GRID as USE_THE_GRID
from optimizers import Listed as Listed
from optimizers import Policy as Policy
from optimizers import make_plan as make_plan
from optimizers import name_of as name_of
from optimizers import obstacle_to_proof as obstacle_to_proof
from optimizers import pose as pose
from optimizers import resolve_searcher as resolve_searcher
