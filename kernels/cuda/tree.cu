// A binomial tree. The warp holds a window of one level that starts at the band's first node and slides with it.
// The window may be wider than the band, which only makes the truncation smaller. VANILLA is TreePlan.is_vanilla.
#include "dividend.cuh"

// The rows of `terms`, in the order of `march_tree` in the launcher. Cash and shares have a row for each piece.
enum { SPOT, LOG_DOWN, LOG_SPACING, DOWN_WEIGHT, UP_WEIGHT, STRIKE, UPPER_STRIKE, CASH, SHARES = CASH + 3 };
enum { BELOW, BETWEEN, ABOVE };

struct Payoff {
    double strike, upper_strike, cash[3], shares[3];

    DEVICE explicit Payoff(const Column& terms) : strike(terms[STRIKE]), upper_strike(terms[UPPER_STRIKE]) {
#pragma unroll
        for (int piece = 0; piece < 3; ++piece) {
            cash[piece] = terms[CASH + piece];
            shares[piece] = terms[SHARES + piece];
        }
    }
    DEVICE double line(int piece, double spot) const { return cash[piece] + shares[piece] * spot; }
    DEVICE double at(double spot) const {
        if (VANILLA) return line(BETWEEN, spot);
        return spot < strike ? line(BELOW, spot) : spot > upper_strike ? line(ABOVE, spot) : line(BETWEEN, spot);
    }
};

struct LevelSpots {
    double log_lowest, log_spacing;
    DEVICE double operator[](int node) const { return exp(log_lowest + node * log_spacing); }
};

extern "C" __global__ void __launch_bounds__(LANES* WARPS)
    tree(int contracts, int steps, int leg_count, const int* first, const int* last, const double* table,
         const bool* is_american, const double* legs, double* today) {
    const int contract = contract_of_warp();
    if (contract >= contracts) return;
    const Column terms{table + contract, contracts};
    const auto spots_of = [&](int level) {
        const double log_lowest = log(terms[SPOT]) + level * terms[LOG_DOWN] + first[level] * terms[LOG_SPACING];
        return LevelSpots{log_lowest, terms[LOG_SPACING]};
    };
    const Payoff payoff(terms);
    const double down_weight = terms[DOWN_WEIGHT], up_weight = terms[UP_WEIGHT];
    const double spacing = exp(terms[LOG_SPACING]), undo_spacing = 1.0 / spacing;
    const double undo_down = exp(-terms[LOG_DOWN]), undo_slide = undo_down * undo_spacing;
    const double bar = is_american[contract] ? 0.0 : NEVER, barred_cash = payoff.cash[BETWEEN] + bar;

    Nodes values, ladder;  // a node's spot is its rung of the ladder times the spot of the lane's first node
    double lowest = spots_of(steps)[node_of(0)];
    FOR_EACH(k) {
        ladder[k] = k == 0 ? 1.0 : ladder[k - (k > 0)] * spacing;
        values[k] = larger(TINY, payoff.at(lowest * ladder[k]));
    }

    int level = steps;
    for (int index = 0; index < leg_count; ++index) {
        const Leg leg = reinterpret_cast<const Leg*>(legs)[static_cast<long long>(contract) * leg_count + index];
#pragma unroll 1
        for (const int end = steps - static_cast<int>(leg.end); level > end; --level) {
            const bool slides = first[level - 1] < first[level];
            lowest *= slides ? undo_slide : undo_down;
            const double stock = payoff.shares[BETWEEN] * lowest;
            const auto parent = [&](int k, double down, double up) {
                const double paid = VANILLA ? barred_cash + stock * ladder[k] : payoff.at(lowest * ladder[k]) + bar;
                return larger(paid, down_weight * down + up_weight * up);
            };
            if (slides) {
                double below = from_behind(values[PER_LANE - 1]);
                if (lane() == 0) below = values[0] + (values[0] - values[1]) * undo_spacing;
                FOR_EACH_BACKWARDS(k) values[k] = parent(k, k > 0 ? values[k - (k > 0)] : below, values[k]);
            } else {
                const double top = values[PER_LANE - 1];
                double above = from_ahead(values[0]);
                if (lane() == LANES - 1) above = top + (top - values[PER_LANE - 2]) * spacing;
                FOR_EACH(k) values[k] = parent(k, values[k], k + 1 < PER_LANE ? values[(k + 1) % PER_LANE] : above);
            }
        }
        if (leg.dividend > 0)
            drop_dividend(values, spots_of(level), last[level] - first[level] + 1, CAPACITY, leg.dividend);
        if (leg.exercisable > 0) FOR_EACH(k) values[k] = larger(payoff.at(lowest * ladder[k]), values[k]);
    }
    FOR_EACH(k) {
        const long long node = node_of(k);
        if (node <= last[0] - first[0]) today[node * contracts + contract] = values[k];
    }
}
