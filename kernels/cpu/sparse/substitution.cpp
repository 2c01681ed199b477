// Solving with the factors of a sparse matrix.
#include "../operand.h"
#include "../runtime/scratch.h"
#include "../runtime/threads.h"

namespace gq::GQ_LEVEL {
namespace {

using Entry = Quaternion<double>;
constexpr Index L = LANES<double>;

// For one right-hand side. The lanes hold its components, so a product is four multiply-adds.
struct OneColumn {
    using Value = Entry;
    using Four = VectorOf<double, 4 * sizeof(double)>::Type;
    static constexpr Index WIDTH = 1;

    static GQ_INLINE Value get(const View<double>& from, Index i, Index j, Index /*count*/) {
        return read_one(from.at(i, j), from.plane);
    }

    static GQ_INLINE void set(const View<double>& to, Index i, Index j, const Value& q,
                              Index /*count*/) {
        write_one(to.at(i, j), to.plane, q);
    }

    // x[labels[j]] −= conj(row[j])·y
    static GQ_INLINE void scatter(const Entry* row, const int* labels, Index count, const Value& y,
                                  Value* x) {
        const auto [w, a, b, c] = y.c;
        const Four by_unit[4] = {{-w, -a, -b, -c}, {-a, w, -c, b}, {-b, c, w, -a}, {-c, -b, a, w}};
        for (Index j = 0; j < count; ++j) {
            Four sum;
            __builtin_memcpy(&sum, x + labels[j], sizeof sum);
            GQ_UNROLL
            for (int unit = 0; unit < 4; ++unit) sum += by_unit[unit] * row[j].c[unit];
            __builtin_memcpy(x + labels[j], &sum, sizeof sum);
        }
    }

    // Σ row[j]·x[labels[j]]
    static GQ_INLINE Value dot(const Entry* row, const int* labels, Index count, const Value* x) {
        Four sums[4]{};
        for (Index j = 0; j < count; ++j) {
            Four known;
            __builtin_memcpy(&known, x + labels[j], sizeof known);
            GQ_UNROLL
            for (int unit = 0; unit < 4; ++unit) sums[unit] += known * row[j].c[unit];
        }
        Entry by_unit[4];
        __builtin_memcpy(by_unit, sums, sizeof by_unit);
        return join_units(by_unit);
    }
};

// The same for several right-hand sides, with one in each lane.
struct SeveralColumns {
    using Value = Quaternions<double>;
    static constexpr Index WIDTH = L;

    static GQ_INLINE Value get(const View<double>& from, Index i, Index j, Index count) {
        return read(from, i, j, count);
    }

    static GQ_INLINE void set(const View<double>& to, Index i, Index j, const Value& q,
                              Index count) {
        write(to, i, j, q, count);
    }

    static GQ_INLINE void scatter(const Entry* row, const int* labels, Index count, const Value& y,
                                  Value* x) {
        for (Index j = 0; j < count; ++j) add_product(x[labels[j]], -conjugate(row[j]), y);
    }

    static GQ_INLINE Value dot(const Entry* row, const int* labels, Index count, const Value* x) {
        Value even{}, odd{};  // One sum would wait for its own multiply-adds.
        for (Index j = 1; j < count; j += 2) {
            add_product(even, row[j - 1], x[labels[j - 1]]);
            add_product(odd, row[j], x[labels[j]]);
        }
        if (count % 2 == 1) add_product(even, row[count - 1], x[labels[count - 1]]);
        return even + odd;
    }
};

template <class Columns>
void solve_columns(const FactoredSystem& problem, Index first) {
    using Value = typename Columns::Value;
    constexpr Index CHECKED = 1024;  // fronts between two looks for Ctrl-C
    const Index count = min(Columns::WIDTH, problem.columns - first);
    const Scratch memory(problem.n, sizeof(Value));
    auto* x = memory.data<Value>();
    for (Index i = 0; i < problem.n; ++i) {
        x[i] = Columns::get(problem.rhs, problem.row_order[i], first, count);
    }
    for (Index index = 0; index < problem.count; ++index) {
        if (index % CHECKED == CHECKED - 1) checkpoint();
        const FactorBlock block = problem.blocks[index];
        for (Index p = block.m - 1; p >= block.m - block.pivots; --p) {
            const Entry* row = block.lower + packed_entries(p + 1, block.m);
            Value solved{};
            add_product(solved, conjugate(row[p]), x[block.rows[p]]);
            x[block.rows[p]] = solved;
            Columns::scatter(row, block.rows, p, solved, x);
        }
    }
    for (Index index = problem.count - 1; index >= 0; --index) {
        if (index % CHECKED == CHECKED - 1) checkpoint();
        const FactorBlock block = problem.blocks[index];
        for (Index p = block.m - block.pivots; p < block.m; ++p) {
            const Entry* row = block.upper + packed_entries(p + 1, block.m);
            Value solved{};
            add_product(solved, row[p],
                        x[block.columns[p]] - Columns::dot(row, block.columns, p, x));
            x[block.columns[p]] = solved;
        }
    }
    for (Index i = 0; i < problem.n; ++i) {
        Columns::set(problem.out, problem.column_order[i], first, x[i], count);
    }
}

template <class Columns>
void solve_all(const FactoredSystem& problem) {
    const double cycles = double(8 * problem.entries + 100 * problem.n);
    parallel_for(pieces(problem.columns, Columns::WIDTH), cycles,
                 [&](Index task) { solve_columns<Columns>(problem, task * Columns::WIDTH); });
}

}  // namespace

void solve_factored(const FactoredSystem& problem) {
    problem.columns <= 2 ? solve_all<OneColumn>(problem) : solve_all<SeveralColumns>(problem);
}

}  // namespace gq::GQ_LEVEL
