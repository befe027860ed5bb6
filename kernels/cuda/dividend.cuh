#include "warp.cuh"

// V(target) by a cubic in S that is kept between its cell's two values, or outside the nodes by a line.
template <class Spots>
DEVICE double interpolate(const double* values, const Spots& spots, int nodes, double target) {
    const double direction = spots[1] > spots[0] ? 1.0 : -1.0;
    int cell = 0;
    for (int stride = 1 << (31 - __clz(nodes)); stride > 0; stride /= 2) {
        const int trial = min(cell + stride, nodes - 2);
        if ((target - spots[trial]) * direction >= 0) cell = trial;
    }
    if ((target - spots[0]) * direction < 0 || (target - spots[nodes - 1]) * direction > 0) {
        const double slope = (values[cell + 1] - values[cell]) / (spots[cell + 1] - spots[cell]);
        return values[cell] + slope * (target - spots[cell]);
    }
    const int k = min(max(cell - 1, 0), nodes - 4);
    const double x0 = spots[k], x1 = spots[k + 1], x2 = spots[k + 2], x3 = spots[k + 3];
    // Newton's divided differences
    const double first0 = (values[k + 1] - values[k]) / (x1 - x0);
    const double first1 = (values[k + 2] - values[k + 1]) / (x2 - x1);
    const double first2 = (values[k + 3] - values[k + 2]) / (x3 - x2);
    const double second0 = (first1 - first0) / (x2 - x0), second1 = (first2 - first1) / (x3 - x1);
    const double third = (second1 - second0) / (x3 - x0);
    const double cubic = values[k] + (target - x0) * (first0 + (target - x1) * (second0 + (target - x2) * third));
    return fmax(fmin(cubic, fmax(values[cell], values[cell + 1])), fmin(values[cell], values[cell + 1]));
}

// Replaces V(S) by V(max(S - dividend, 0)). The first `nodes` values are read, and the first `updated` are replaced.
template <class Spots>
DEVICE void drop_dividend(Nodes& values, const Spots& spots, int nodes, int updated, double dividend) {
    __shared__ double exchange[WARPS][CAPACITY];
    double* after = exchange[warp()];
    __syncwarp();  // no lane is still reading the values of the dividend before
    FOR_EACH(k) after[node_of(k)] = values[k];
    __syncwarp();
    // This is rare, so it is kept as one loop. The registers rotate past it, in place of being indexed.
#pragma unroll 1
    for (int turn = 0; turn < PER_LANE; ++turn) {
        const int node = min(node_of(turn), updated - 1);
        const double before = interpolate(after, spots, nodes, larger(spots[node] - dividend, 0.0));
        FOR_EACH(k) values[k] = k + 1 < PER_LANE ? values[(k + 1) % PER_LANE] : before;
    }
}
