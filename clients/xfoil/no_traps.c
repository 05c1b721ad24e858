/* Debian's XFOIL asks the Fortran runtime to trap floating-point exceptions, and then dies of a harmless one.
   Loaded first, this takes the place of the function that turns the traps on. */
void _gfortran_set_fpe(int traps) { (void)traps; }
