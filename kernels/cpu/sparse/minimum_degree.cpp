// Approximate minimum degree (Amestoy, Davis and Duff, 1996).
//
// Eliminating a node joins its neighbours into a clique. That is stored as an *element*, a list of
// its members, so that the graph never grows. The nodes that remain are the *variables*.
#include <algorithm>

#include "../runtime/threads.h"
#include "ordering.h"

namespace gq {
namespace {

constexpr int NONE = -1;

struct Variable {
    Index start;       // of its list: first its elements, then the variables next to it
    int length;        // of that list
    int elements = 0;  // in that list
    int weight = 1;    // the nodes that it stands for; 0 once it is merged or eliminated
    int degree = 0;
    int pivot = NONE;                  // the latest one that had it as a neighbour
    int previous = NONE, next = NONE;  // among those of its degree, or of its hash
    int follower = NONE, last;         // the chain of the nodes that it stands for
    unsigned hash = 0;
};

// An element has the number of its pivot.
struct Element {
    Index start = 0;
    int length = 0;
    int weight = 0;    // of its members; 0 once it is absorbed
    int outside = 0;   // the weight of those that are not neighbours of `pivot`
    int pivot = NONE;  // the latest one for which `outside` was computed
};

class MinimumDegree {
   public:
    MinimumDegree(const Graph& graph, const std::vector<Role>& roles)
        : roles_(roles),
          lists_(graph.neighbours),
          variables_(graph.size()),
          elements_(graph.size()),
          with_degree_(graph.size() + 1, NONE),
          marks_(graph.size(), 0) {
        size_t buckets = 1;
        while (buckets < variables_.size() && buckets < MOST_BUCKETS) buckets *= 2;
        with_hash_.assign(buckets, NONE);
        for (int node = 0; node < graph.size(); ++node) {
            Variable& v = variables_[node];
            v.start = graph.starts[node];
            v.length = graph.degree(node);
            v.last = node;
            v.weight = roles[node] == Role::HUB ? 0 : 1;
            for (const int other : graph.around(node)) v.degree += int{roles[other] != Role::HUB};
            remaining_ += v.weight;
            enqueue(node);
        }
    }

    std::vector<int> run() {
        const auto free = size_t(std::count(roles_.begin(), roles_.end(), Role::FREE));
        order_.reserve(free);
        for (int step = 0; order_.size() < free; ++step) {
            if (step % 64 == 0) checkpoint();
            while (with_degree_[least_] == NONE) ++least_;
            const int pivot = with_degree_[least_];
            dequeue(pivot);
            emit(pivot);
            collect_clique(pivot);
            measure_elements(pivot);
            for (const int node : clique_) update(node, pivot);
            merge_indistinguishable();
            store_element(pivot);
        }
        return std::move(order_);
    }

   private:
    static constexpr size_t MOST_BUCKETS = 1 << 14;  // which stay in cache

    Nodes elements_of(const Variable& v) const {
        return {lists_.data() + v.start, lists_.data() + v.start + v.elements};
    }
    Nodes variables_of(const Variable& v) const {
        return {lists_.data() + v.start + v.elements, lists_.data() + v.start + v.length};
    }
    Nodes list_of(const Variable& v) const {
        return {lists_.data() + v.start, lists_.data() + v.start + v.length};
    }
    Nodes members_of(const Element& e) const {
        return {members_.data() + e.start, members_.data() + e.start + e.length};
    }

    void enqueue(int node) {
        if (roles_[node] != Role::FREE) return;
        Variable& v = variables_[node];
        v.previous = NONE;
        v.next = with_degree_[v.degree];
        if (v.next != NONE) variables_[v.next].previous = node;
        with_degree_[v.degree] = node;
        least_ = std::min(least_, v.degree);
    }

    void dequeue(int node) {
        if (roles_[node] != Role::FREE) return;
        const Variable& v = variables_[node];
        if (v.next != NONE) variables_[v.next].previous = v.previous;
        if (v.previous == NONE) {
            with_degree_[v.degree] = v.next;
        } else {
            variables_[v.previous].next = v.next;
        }
    }

    void emit(int node) {
        remaining_ -= variables_[node].weight;
        variables_[node].weight = 0;
        for (; node != NONE; node = variables_[node].follower) order_.push_back(node);
    }

    // The pivot's neighbours. The new element absorbs those that the pivot was in.
    void collect_clique(int pivot) {
        clique_.clear();
        const auto add = [&](Nodes nodes) {
            for (const int node : nodes) {
                Variable& v = variables_[node];
                if (v.weight == 0 || v.pivot == pivot) continue;
                v.pivot = pivot;
                dequeue(node);
                clique_.push_back(node);
            }
        };
        for (const int element : elements_of(variables_[pivot])) {
            if (elements_[element].weight > 0) add(members_of(elements_[element]));
            elements_[element].weight = 0;
        }
        add(variables_of(variables_[pivot]));
    }

    void measure_elements(int pivot) {
        for (const int node : clique_) {
            const Variable& v = variables_[node];
            for (const int element : elements_of(v)) {
                Element& e = elements_[element];
                if (e.pivot != pivot) e.outside = e.weight;
                e.pivot = pivot;
                e.outside -= v.weight;
            }
        }
    }

    // Prunes what the new element makes redundant, and bounds the degree outside that element.
    void update(int node, int pivot) {
        Variable& v = variables_[node];
        int* list = lists_.data() + v.start;
        int length = 0;
        Index degree = 0;
        v.hash = 0;
        const auto keep = [&](int entry, int weight) {
            list[length++] = entry;
            degree += weight;
            v.hash += unsigned(entry);
        };
        for (const int element : elements_of(v)) {
            Element& e = elements_[element];
            if (e.outside > 0) {
                keep(element, e.outside);
            } else {
                e.weight = 0;
            }
        }
        const int elements = length;
        for (const int other : variables_of(v)) {
            const Variable& w = variables_[other];
            if (w.weight > 0 && w.pivot != pivot) keep(other, w.weight);
        }
        if (length == 0 && roles_[node] == Role::FREE) {
            emit(node);  // It has no neighbour but the pivot's, so it causes no further fill.
            return;
        }
        // The list has lost the pivot or one of its elements, so there is room for the new one.
        list[length] = list[elements];
        list[elements] = pivot;
        v.length = length + 1;
        v.elements = elements + 1;
        v.degree = int(std::min<Index>(v.degree, degree));
        int& bucket = with_hash_[v.hash & (with_hash_.size() - 1)];
        v.next = bucket;
        bucket = node;
    }

    // Variables with the same list stay alike until they are eliminated, so one stands for all.
    void merge_indistinguishable() {
        for (const int member : clique_) {
            int& bucket = with_hash_[variables_[member].hash & (with_hash_.size() - 1)];
            for (int node = bucket; node != NONE; node = variables_[node].next) {
                if (variables_[node].weight > 0 && variables_[node].next != NONE) merge_into(node);
            }
            bucket = NONE;
        }
    }

    void merge_into(int node) {
        Variable& v = variables_[node];
        const Index mark = ++last_mark_;
        for (const int entry : list_of(v)) marks_[entry] = mark;
        const auto is_marked = [&](int entry) { return marks_[entry] == mark; };
        for (int other = v.next; other != NONE; other = variables_[other].next) {
            Variable& w = variables_[other];
            if (w.weight == 0 || w.hash != v.hash || w.length != v.length) continue;
            if (roles_[other] != roles_[node]) continue;
            if (!std::all_of(list_of(w).begin(), list_of(w).end(), is_marked)) continue;
            v.weight += w.weight;
            w.weight = 0;
            variables_[v.last].follower = other;
            v.last = w.last;
        }
    }

    void store_element(int pivot) {
        if (members_.size() > room_) compact();
        Element& e = elements_[pivot];
        e.start = Index(members_.size());
        for (const int node : clique_) {
            if (variables_[node].weight > 0) members_.push_back(node);
            e.weight += variables_[node].weight;
        }
        e.length = int(Index(members_.size()) - e.start);
        stored_.push_back(pivot);
        for (const int node : members_of(e)) {
            Variable& v = variables_[node];
            v.degree = int(std::min<Index>(Index{v.degree} + e.weight, remaining_)) - v.weight;
            enqueue(node);
        }
    }

    // Frees the lists of the absorbed elements.
    void compact() {
        const auto is_absorbed = [this](int element) { return elements_[element].weight == 0; };
        stored_.erase(std::remove_if(stored_.begin(), stored_.end(), is_absorbed), stored_.end());
        Index used = 0;
        for (const int element : stored_) {
            const Nodes members = members_of(elements_[element]);
            elements_[element].start = used;
            for (const int node : members) members_[used++] = node;
        }
        members_.resize(used);
        room_ = 2 * members_.size() + variables_.size();
    }

    const std::vector<Role>& roles_;
    std::vector<int> lists_, members_;
    std::vector<Variable> variables_;
    std::vector<Element> elements_;
    std::vector<int> stored_;                   // the elements, as they lie in `members_`
    std::vector<int> with_degree_, with_hash_;  // the first variable of each chain
    std::vector<int> clique_, order_;
    std::vector<Index> marks_;
    Index last_mark_ = 0;
    size_t room_ = 0;
    int least_ = 0, remaining_ = 0;
};

}  // namespace

std::vector<int> minimum_degree(const Graph& graph, const std::vector<Role>& roles) {
    return MinimumDegree(graph, roles).run();
}

}  // namespace gq
