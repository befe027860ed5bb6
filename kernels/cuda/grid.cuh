// What the grid marches share: a contract's nodes in registers, and the walk through its legs.
// The launcher defines LAST_SLOT, the place of the last node within its lane, and UNIFORM, which says that the
// operator's inner rows are alike.
#include "dividend.cuh"

struct Row {
    double lower, main, upper;
};

// The parameters that every grid kernel starts with, in the order of `grid_arguments` in the launcher.
#define GRID_PARAMETERS                                                                                         \
    int contracts, int nodes, int leg_count, int has_coverage, const double* spots, const double* at_expiry,    \
        const double* obstacle, const double* coverage, const double* diagonals, const bool* is_american,       \
        const double* legs, double* today
#define GRID_ARGUMENTS \
    contracts, nodes, leg_count, has_coverage, spots, at_expiry, obstacle, coverage, diagonals, is_american, legs, today

// Slots past the last node are padding. The last row has no upper weight, so they never act on a real node.
struct Grid {
    Nodes values;
    SharedNodes<Grid> floor;  // the obstacle, or NEVER for a contract that is not American
    Row rows[UNIFORM ? 3 : PER_LANE];
    int nodes, leg_count;
    Column spots, obstacle, coverage;
    const Leg* legs;
    double* today;

    DEVICE Grid(GRID_PARAMETERS) : nodes(nodes), leg_count(leg_count) {
        const int contract = contract_of_warp();
        this->spots = {spots + contract, contracts};
        this->obstacle = {obstacle + contract, contracts};
        this->coverage = {has_coverage ? coverage + contract : nullptr, contracts};
        this->legs = reinterpret_cast<const Leg*>(legs) + static_cast<long long>(contract) * leg_count;
        this->today = today + contract;
        const Column terminal{at_expiry + contract, contracts}, weights{diagonals + contract, contracts};
        FOR_EACH(k) {
            const int node = node_of(k), last = nodes - 1;
            values[k] = node <= last ? terminal[node] : 0.0;
            floor[k] = node <= last && is_american[contract] ? this->obstacle[node] : NEVER;
            const int stored = UNIFORM ? 3 : nodes;
            const int row = UNIFORM ? (node == 0 ? 0 : node == last ? 2 : 1) : min(node, last);
            rows[slot(k)] = {weights[row], weights[stored + row], weights[2 * stored + row]};
        }
    }

    // With alike inner rows, only the two slots that hold an edge in some lane need rows of their own.
    static DEVICE int slot(int k) { return !UNIFORM ? k : k == 0 ? 0 : k == LAST_SLOT ? 2 : 1; }
    DEVICE const Row& row(int k) const { return rows[slot(k)]; }

    // Calls use(k, (L v)[k]) for each slot, in order. `use` may overwrite v[k].
    template <class Use>
    DEVICE void apply_operator(const Nodes& v, Use use) const {
        double behind = from_behind(v[PER_LANE - 1]);
        const double next_lane = from_ahead(v[0]);
        FOR_EACH(k) {
            const double here = v[k], ahead = k + 1 < PER_LANE ? v[(k + 1) % PER_LANE] : next_lane;
            use(k, row(k).lower * behind + row(k).main * here + row(k).upper * ahead);
            behind = here;
        }
    }

    // Adds max(obstacle - values, 0), averaged over the cell in which it has its kink.
    DEVICE void offer_exercise() {
        const auto gain_at = [&](int k) { return obstacle[min(node_of(k), nodes - 1)] - values[k]; };
        double gain = gain_at(0), behind = from_behind(gain_at(PER_LANE - 1));
        const double next_lane = from_ahead(gain);
        FOR_EACH(k) {
            const int node = node_of(k);
            const double ahead = k + 1 < PER_LANE ? gain_at((k + 1) % PER_LANE) : next_lane;
            const double slope = fmin(fabs(ahead - gain), fabs(gain - behind)), overlap = slope / 2 - fabs(gain);
            double averaged = larger(0.0, gain);
            const bool is_smooth = (ahead - gain) * (gain - behind) > 0 && fmin(ahead, behind) > NEVER / 2;
            if (node > 0 && node < nodes - 1 && overlap > 0 && is_smooth) averaged += overlap * overlap / (2 * slope);
            if (node < nodes) values[k] += coverage.start ? averaged * coverage[node] : averaged;
            behind = gain;
            gain = ahead;
        }
    }

    // Calls step(length, damped) for each time step, applies the events between them, and stores today's values.
    template <class Step>
    DEVICE void march(Step step) {
        int steps_taken = 0;
        for (int index = 0; index < leg_count; ++index) {
            const Leg& leg = legs[index];
            double length = leg.first_step;
#pragma unroll 1
            for (const int end = static_cast<int>(leg.end); steps_taken < end; ++steps_taken, length += leg.growth)
                step(length, leg.damped);
            if (leg.dividend > 0) drop_dividend(values, spots, nodes, nodes, leg.dividend);
            if (leg.exercisable > 0) offer_exercise();
        }
        FOR_EACH(k) if (node_of(k) < nodes) today[static_cast<long long>(node_of(k)) * spots.stride] = values[k];
    }
};
