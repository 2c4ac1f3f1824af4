# What the vector code, compiled once for each instruction set, shares with the kernels that call it.
#
# A lane is one double of a vector. A scalar register is one vector: a value for each lane. A row register is BLOCK
# vectors: a value for each of BLOCK rows in each lane.

from cencore._kernels.rows.columns cimport Rows
from cencore._kernels.vector.links cimport Link


cdef enum:
    MAX_LANES = 8  # also the distance, in doubles, between the entries of arrays indexed [entry][lane]
    MAX_PARAMS = 8
    MAX_JET = 165  # a value and its derivatives to third order in MAX_PARAMS parameters
    MAX_DATA_SUMS = 4
    BLOCK = 32
    PITCH = 33  # vectors between row registers; odd, so that they spread over the cache's sets


cdef enum Storage:
    SCALAR, ROW, COLUMN


# In the order that they run: once a sample, once an evaluation, once a block (twice), once an evaluation.
cdef enum Segment:
    DATA, SETUP, BODY, WITHDRAWN, FINISH


cdef struct Operand:
    int storage
    int offset  # in vectors


cdef struct Instruction:
    int opcode
    int option
    Operand target, a, b, c


cdef struct Code:
    const Instruction* instructions
    const Operand* outputs
    int bounds[6]  # segment s is instructions[bounds[s]:bounds[s + 1]]
    Link links[MAX_PARAMS]  # register j holds parameter j, and register n_params + j its unconstrained form
    int n_params, n_outputs, n_columns, first_sum, n_sums
    int n_data_sums  # the first of the sums, which DATA computes
    const Code** integrands  # of its INTEGRAL instructions


cdef struct Machine:
    # A program with registers of its own, for one thread.
    const Code* code
    double* registers


cdef struct Group:
    # Packed rows, as [block][column][row][lane]. Rows that a lane does not use have no weight.
    double* data
    Py_ssize_t used[MAX_LANES]
    double occupied[MAX_LANES]  # 1 where the lane uses any
    Py_ssize_t rows  # the most that any lane uses
    Py_ssize_t ready[MAX_LANES]  # rows that are used, or known to have no weight
    double data_sums[MAX_DATA_SUMS * MAX_LANES]
    int n_columns
    bint stale  # the columns that derive from the time are out of date


# Points are exact failures, with the units withdrawn at the same time. Edges are all other times at which the
# cumulative hazard is needed. FAILED counts the failures at a point, or between an edge and the one before it;
# it is negative where that interval opens at the support's start. LEAVING is the weight of -H.
cdef enum Column:
    TIME, FAILED, LEAVING


cdef struct Pack:
    Group points, edges
    unsigned withdrawn_lanes  # a bit for each lane with LEAVING weight at a point


cdef struct Tally:
    double units
    double exact
    double failures
    bint impossible  # a row lies outside the support, whatever the parameters


cdef struct Engine:
    Machine points, edges, log_cumhazard, log_hazard
    int n_params, order, jet_size


cdef struct Lockstep:
    # Plain Newton steps in all lanes at once, on any sums of up to MAX_PARAMS parameters. Arrays are [entry][lane].
    int (*evaluate)(void* sums) noexcept nogil  # fills `jets` at `point`. Not 0 if an exception is set
    void* sums
    double* point
    const double* jets
    int n_params
    const Link* links
    const Link* scales  # the link that says in what unit each parameter moves
    unsigned free  # a bit for each parameter
    double tolerance
    double fixed[MAX_PARAMS * MAX_LANES]  # natural values of the others
    double exact[MAX_LANES]
    double units[MAX_LANES]  # 0 in a lane that is not to run
    double iterations[MAX_LANES]  # set where a firm maximum was reached, else 0
    double widest[MAX_LANES]  # the largest variance on a log or logit scale
    double results[(MAX_PARAMS * (MAX_PARAMS + 1) + 1) * MAX_LANES]  # parameters, covariance, log-likelihood


cdef struct VectorKernels:
    int lanes
    void (*link)(const Link* links, int n_params, double* point, bint from_natural) noexcept nogil
    void (*setup)(Machine* machine, const double* inputs, int n_inputs) noexcept nogil
    void (*run_block)(Machine* machine, double* columns, int rows) noexcept nogil
    void (*sum_blocks)(Machine* machine, double* blocks, Py_ssize_t rows, bint is_new) noexcept nogil
    void (*find_roots)(Machine* machine, double* columns, int vectors, int rounds) noexcept nogil
    void (*sums)(Engine* engine, Pack* pack, const double* point, double* jets) noexcept nogil
    int (*lockstep)(Lockstep* state) noexcept nogil
    bint (*deal_rows)(Pack* pack, const Rows* rows, double start, double end, bint shares_sum) noexcept nogil
    void (*count_rows)(const Rows* rows, double start, double end, Tally* tally) noexcept nogil


cdef inline Py_ssize_t jet_size(int n_params, int order) noexcept nogil:
    """Entries of a jet: the value, then derivatives by i, by i >= j, and by i >= j >= k, the last index fastest."""
    cdef Py_ssize_t k, size = 1
    for k in range(1, order + 1):
        size = size * (n_params + k) // k
    return size


cdef inline int pair_index(int i, int j) noexcept nogil:
    """Where the second derivative by i and j lies among the second derivatives."""
    return i * (i + 1) // 2 + j if i >= j else j * (j + 1) // 2 + i
