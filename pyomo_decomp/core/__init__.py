"""Problems and solutions as arrays, and the check that a solution is proven. No Pyomo, no HiGHS."""
