"""What one session, call or server accepts. docs/limits.md states the same figures."""

VARIABLES = 1_000
OBJECTIVES = 30
CONSTRAINTS = 1_000
OUTPUTS = 1_000
DERIVED = 1_000
FORMULA_LENGTH = 20_000
FORMULA_DEPTH = 100
FORMULAS_LENGTH = 300_000  # of all the formulas in one spec
CLAUSES = 2_000  # limits, and comparisons that must all hold, in one spec: `a < b < c` counts twice
ARRAY_LENGTH = 20_000  # of a curve, or of one list in [data]
ARRAY_ENTRIES = 60_000  # of all curves and derived arrays together
DATA = 1_000  # names in [data]
DATA_VALUES = 400_000  # in all; a spec then fits the 4 MiB that gRPC clients accept by default
ARRAY_OPERATIONS = 2_000_000  # on single entries, to compute the formulas over curves for one result
TYPED_OUT = 100_000  # numbers, names and operations in all formulas, once their arrays are typed out
SAMPLE = 100_000  # runs
UNIT_LENGTH = 50
SPEC_DEPTH = 32  # of brackets in a spec file, and of the parts of a dotted key
CHOICES = 10_000  # and listed values, in one spec, over all variables
CASES = 1_000
FIDELITIES = 10
CONDITION_KEYS = 100  # of the cases, and of the fidelities
NAME_LENGTH = 100  # of a session, variable, objective, constraint, worker or request id
CHOICE_LENGTH = 200
REASON_LENGTH = 2_000  # a longer reason is cut, never refused
INTEGER = 2**53  # budgets and integer variables, which must be exact as floats

OPTIONS_BYTES = 3 * 2**19  # on the wire: about 130,000 numbers of weights
POPULATION = 10_000
POPULATION_VALUES = 5_000_000  # population size times variables

BATCH = 100_000  # candidates or results in one call
BATCH_VALUES = 3_000_000  # numbers in one call
PREDICTIONS = 10_000  # designs in one call
PENDING = 200_000
LEASE_SECONDS = 10**9
ATTEMPTS = 3  # times that one candidate may be lost to `retry` or an expired lease
REMEMBERED_CALLS = 100_000  # a request id is recognised for this many later calls on its session

MESSAGE_BYTES = 32 * 2**20  # a full batch at the limits above
PAGE_BYTES = 2 * 2**20  # a page stays well under the 4 MiB that gRPC clients accept by default
WAITING_CALLS = 2_048  # on one session, other than the asks that wait for candidates
WAITING_ASKS = 4_096  # in one process; one session may have half of them
