// A sparse matrix times a dense one.
#include "device.h"

namespace gq::cuda {

// Read by one or two instructions.
template <class T>
struct alignas(16) StoredEntry {
    Quaternion<T> value;
};

// A CSR matrix of m rows whose entries are whole quaternions, times n dense columns.
template <class T>
struct SparseRows {
    const StoredEntry<T>* entries;
    const void *columns, *starts;
    bool has_wide_indices;
    View<T> dense, out;
    Index m, n;
};

// The `lanes` threads of an entry of the result share out the entries of its row.
template <class T>
__global__ void __launch_bounds__(THREADS, 1)
    sparse_product(const SparseRows<T> product, int lanes) {
    const auto index = [&](const void* from, Index i) {
        return product.has_wide_indices ? static_cast<const Index*>(from)[i]
                                        : static_cast<const int*>(from)[i];
    };
    const Index entry = Index(blockIdx.x) * (THREADS / lanes) + thread_in_block() / lanes;
    const Index row = entry / product.n, column = entry % product.n;
    const int lane = thread_in_block() % lanes;
    Quaternion<T> sum{};
    if (row < product.m) {
        const Index end = index(product.starts, row + 1);
        for (Index i = index(product.starts, row) + lane; i < end; i += lanes) {
            const StoredEntry<T> stored = product.entries[i];
            const T* from = product.dense.at(index(product.columns, i), column);
            add_product(sum, stored.value, read_one(from, product.dense.plane));
        }
    }
    sum = fold_lanes(FULL_WARP, lanes, sum, Add{});
    if (row < product.m && lane == 0) {
        write_one(product.out.at(row, column), product.out.plane, sum);
    }
}

}  // namespace gq::cuda
