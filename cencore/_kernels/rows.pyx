"""The rows of one sample or many, as every estimator's kernel reads them."""


cdef class RowSource:
    """Samples that kernels can read without the GIL, whatever their storage."""

    cdef Rows fetch(self, Py_ssize_t index, double* scratch) noexcept nogil:
        """Rows of one sample, valid until ``scratch`` is used again."""
        return Rows(NULL, NULL, NULL, NULL, 0)


cdef class FlatRows(RowSource):
    """Samples end to end: sample ``i`` is rows ``offsets[i]:offsets[i + 1]``. Without offsets, one sample."""

    def __init__(self, const double[::1] lower, const double[::1] upper, const double[::1] count,
                 const double[::1] entry=None, const int64_t[::1] offsets=None):
        cdef Py_ssize_t i, size = lower.shape[0]
        self.lower, self.upper, self.count, self.entry, self.offsets = lower, upper, count, entry, offsets
        self.has_entry = entry is not None
        if upper.shape[0] != size or count.shape[0] != size or (self.has_entry and entry.shape[0] != size):
            raise ValueError("row columns differ in length")
        if offsets is None:
            self.samples, self.max_rows = 1, size
            return
        for i in range(offsets.shape[0] - 1):
            if not 0 <= offsets[i] <= offsets[i + 1] <= size:
                raise ValueError("offsets must rise and stay within the rows")
            self.max_rows = max(self.max_rows, offsets[i + 1] - offsets[i])
        self.samples = max(offsets.shape[0] - 1, 0)

    cdef Rows fetch(self, Py_ssize_t index, double* scratch) noexcept nogil:
        cdef Py_ssize_t first = 0, size = self.lower.shape[0]
        if self.offsets is not None:
            first = self.offsets[index]
            size = self.offsets[index + 1] - first
        if size == 0:
            return Rows(NULL, NULL, NULL, NULL, 0)
        cdef const double* entry = NULL
        if self.has_entry:
            entry = &self.entry[first]
        return Rows(&self.lower[first], &self.upper[first], &self.count[first], entry, size)
