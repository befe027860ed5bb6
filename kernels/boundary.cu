// The boundary method for an American put, one thread for each contract, with the boundary in registers.
// The formulas are set out in backends/arrays/boundary.py. The launcher defines NODES and SMOOTH_PASTING.

// The layouts of plans.py: BoundaryRule's points, BoundaryPlan's terms, and Held.
struct Point {
    double time, root, inverse_root, weight, interpolation[NODES];
};
enum { LOG_SPOT, DEVIATION, RATE, YIELD, LOG_LIMIT, GUESS_SLOPE, GUESS_SLOWING };
enum { VALUE, LOG_BOUNDARY, CHANGE, SLOPE, CURVATURE };

#define FOR_EACH_NODE(node) _Pragma("unroll") for (int node = 0; node < NODES; ++node)

__device__ __forceinline__ double density(double x) { return 0.3989422804014327 * exp(-x * x / 2); }

// `terms` and `held` have a column for each of `contracts`, and this launch solves those that `puts` lists.
extern "C" __global__ void __launch_bounds__(32 * WARPS, 1)
    boundary(int put_count, int contracts, int point_count, int final_count, int sweeps, double margin,
             const int* puts, const double* points, const double* final_points, const double* terms, double* held) {
    const int thread = blockIdx.x * blockDim.x + threadIdx.x;
    if (thread >= put_count) return;
    const int contract = puts[thread];
    const auto place = [&](int row) { return static_cast<long long>(row) * contracts + contract; };
    const auto term = [&](int row) { return terms[place(row)]; };
    const double deviation = term(DEVIATION), rate = term(RATE), yield = term(YIELD), log_limit = term(LOG_LIMIT);
    const double inverse_deviation = 1 / deviation, drift = rate - yield + deviation * deviation / 2;
    const auto points_of = [&](int node) { return reinterpret_cast<const Point*>(points) + node * point_count; };

    double squares[NODES], depths[NODES], change = 0.0;
    // The log of the boundary at a point, or of the strike at the last point, which is the European part.
    const auto log_barrier = [&](const Point& point, bool is_european) {
        double square = 0.0;
        FOR_EACH_NODE(node) square += point.interpolation[node] * squares[node];
        return is_european ? 0.0 : log_limit - sqrt(fmax(square, 0.0));
    };
    FOR_EACH_NODE(node) {
        depths[node] = term(GUESS_SLOPE) / (points_of(node)[point_count - 1].inverse_root + term(GUESS_SLOWING));
    }
#pragma unroll 1
    for (int sweep = 0; sweep < sweeps; ++sweep) {
        FOR_EACH_NODE(node) squares[node] = depths[node] * depths[node];
        change = 0.0;
#pragma unroll 1
        for (int node = 0; node < NODES; ++node) {
            double cash = 0.0, shares = 0.0;
#pragma unroll 1
            for (int index = 0; index < point_count; ++index) {
                const Point& point = points_of(node)[index];
                const bool is_european = index == point_count - 1;
                const double scale = point.inverse_root * inverse_deviation;
                const double log_ratio = log_limit - depths[0] - log_barrier(point, is_european);
                const double plus = (log_ratio + drift * point.time) * scale;
                const double minus = plus - deviation * point.root;
                const double paid = (is_european ? 1.0 : rate * point.weight) * exp(-rate * point.time);
                const double given = (is_european ? 1.0 : yield * point.weight) * exp(-yield * point.time);
                cash += paid * (SMOOTH_PASTING ? density(minus) * scale : normcdf(minus));
                shares += given * (normcdf(plus) + (SMOOTH_PASTING ? density(plus) * scale : 0.0));
            }
            const double depth = fmax(log_limit - log(fmax(cash / shares, TINY)), 0.0);
            change = fmax(change, fabs(depth - depths[0]));
            // The depths rotate past the loop, so that registers need no index.
            FOR_EACH_NODE(k) depths[k] = k + 1 < NODES ? depths[(k + 1) % NODES] : depth;
        }
    }

    FOR_EACH_NODE(node) squares[node] = depths[node] * depths[node];
    const double log_boundary = log_limit - depths[NODES - 1];
    const double log_spot = fmax(term(LOG_SPOT), log_boundary + margin * deviation), spot = exp(log_spot);
    double value = 0.0, slope = 0.0, curvature = 0.0;
#pragma unroll 1
    for (int index = 0; index < final_count; ++index) {
        const Point& point = reinterpret_cast<const Point*>(final_points)[index];
        const bool is_european = index == final_count - 1;
        const double scale = point.inverse_root * inverse_deviation;
        const double plus = (log_spot - log_barrier(point, is_european) + drift * point.time) * scale;
        const double minus = plus - deviation * point.root;
        const double paid = (is_european ? 1.0 : rate * point.weight) * exp(-rate * point.time);
        const double given = (is_european ? 1.0 : yield * point.weight) * exp(-yield * point.time) * spot;
        const double stock = given * normcdf(-plus);
        const double cash_flux = paid * density(minus), stock_flux = given * density(plus);
        value += paid * normcdf(-minus) - stock;
        slope += (stock_flux - cash_flux) * scale - stock;
        curvature += (cash_flux * plus - stock_flux * minus) * scale * scale;
    }
    const auto store = [&](int row, double number) { held[place(row)] = number; };
    store(VALUE, value), store(LOG_BOUNDARY, log_boundary), store(CHANGE, change);
    store(SLOPE, slope), store(CURVATURE, curvature);
}
