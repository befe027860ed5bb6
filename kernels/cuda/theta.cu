// Implicit time stepping with early exercise, by Brennan-Schwartz or, if PENALTY is set, by the penalty iteration.
//
// Each of Thomas's three recurrences passes a number from node to node through a map from a family that is closed
// under composition. So a lane composes the maps of its own nodes, a scan over the warp gives it the number that
// enters its first node, and it goes on alone. That holds for Brennan-Schwartz too, whose maps are
// x -> max(floor, shift + gain x) with gain >= 0, so the exercise constraint is met exactly and without iterating.
#include "grid.cuh"

// The elimination ratio: r -> (a + b r) / (1 + c r).
struct Fractional {
    double a, b, c;
    DEVICE Fractional behind(int lanes) const {
        return {from_behind(a, lanes), from_behind(b, lanes), from_behind(c, lanes)};
    }
    DEVICE Fractional after(const Fractional& inner) const {
        const double scale = reciprocal(1.0 + c * inner.a);
        return {(a + b * inner.a) * scale, (a * inner.c + b * inner.b) * scale, (inner.c + c * inner.b) * scale};
    }
};

// The reduced right-hand side: y -> a + b y.
struct Affine {
    double a, b;
    DEVICE Affine behind(int lanes) const { return {from_behind(a, lanes), from_behind(b, lanes)}; }
    DEVICE Affine after(const Affine& inner) const { return {a + b * inner.a, b * inner.b}; }
};

// What enters this lane when 0 enters the first.
template <class Map>
DEVICE double entering(Map map) {
#pragma unroll
    for (int lanes = 1; lanes < LANES; lanes *= 2) {
        const Map longer = map.after(map.behind(lanes));
        if (lane() >= lanes) map = longer;
    }
    const double leaving_previous = from_behind(map.a);
    return lane() > 0 ? leaving_previous : 0.0;
}

// Row k of 1 - implicit L, with the signs of its outer weights flipped. A pinned node has a row of the identity.
DEVICE Row system_row(const Grid& grid, int k, double implicit, unsigned pinned) {
    const double weight = PENALTY && (pinned >> k & 1) ? 0.0 : implicit;
    return {weight * grid.row(k).lower, 1.0 - weight * grid.row(k).main, weight * grid.row(k).upper};
}

// Turns the right-hand side in x into the reduced one, so that the solution is x[j] + ratio[j] x[j + 1].
DEVICE void eliminate(const Grid& grid, double implicit, unsigned pinned, Nodes& x, Nodes& ratio) {
    double top = 0.0, top_slope = 1.0, bottom = 1.0, bottom_slope = 0.0;
    FOR_EACH(k) {
        const Row row = system_row(grid, k, implicit, pinned);
        const double next = row.main * bottom - row.lower * top;
        const double next_slope = row.main * bottom_slope - row.lower * top_slope;
        top = row.upper * bottom, top_slope = row.upper * bottom_slope;
        bottom = next, bottom_slope = next_slope;
    }
    const double scale = reciprocal(bottom);
    double previous = entering(Fractional{top * scale, top_slope * scale, bottom_slope * scale});

    implicit = afresh(implicit);
    Nodes reach;  // how much of the number that enters the lane is left at each node
    Affine reduced{0.0, 1.0};
    FOR_EACH(k) {
        const Row row = system_row(grid, k, implicit, pinned);
        const double inverse = reciprocal(row.main - row.lower * previous);
        previous = ratio[k] = row.upper * inverse;
        reduced = Affine{x[k] * inverse, row.lower * inverse}.after(reduced);
        x[k] = reduced.a, reach[k] = reduced.b;
    }
    const double entered = entering(reduced);
    FOR_EACH(k) x[k] += reach[k] * entered;
}

// Substitutes back. With PROJECTED, each value is raised to the floor before it is passed on.
template <bool PROJECTED>
DEVICE void substitute(Nodes& x, const Nodes& ratio, const SharedNodes<Grid>& floor) {
    double least = NEVER, shift = 0.0, gain = 1.0;
    FOR_EACH_BACKWARDS(k) {
        if (PROJECTED) least = k == PER_LANE - 1 ? floor[k] : larger(floor[k], x[k] + ratio[k] * least);
        shift = x[k] + ratio[k] * shift;
        gain *= ratio[k];
    }
#pragma unroll
    for (int lanes = 1; lanes < LANES; lanes *= 2) {
        const double inner_least = PROJECTED ? from_ahead(least, lanes) : 0.0;
        const double inner_shift = from_ahead(shift, lanes), inner_gain = from_ahead(gain, lanes);
        if (lane() + lanes < LANES) {
            if (PROJECTED) least = larger(least, shift + gain * inner_least);
            shift += gain * inner_shift;
            gain *= inner_gain;
        }
    }
    const double leaving_next = from_ahead(PROJECTED ? larger(least, shift) : shift);
    double value = lane() + 1 < LANES ? leaving_next : 0.0;
    FOR_EACH_BACKWARDS(k) {
        value = x[k] + ratio[k] * value;
        value = x[k] = PROJECTED ? larger(floor[k], value) : value;
    }
}

// Each solver advances the values by one stage and returns its number of solves, or NaN if it did not converge.

DEVICE double brennan_schwartz(Grid& grid, double implicit, double forward) {
    Nodes ratio;
    grid.apply_operator(grid.values, [&](int k, double change) { grid.values[k] += forward * change; });
    eliminate(grid, afresh(implicit), 0, grid.values, ratio);
    substitute<true>(grid.values, ratio, grid.floor);
    return 1.0;
}

DEVICE double penalty(Grid& grid, double implicit, double forward) {
    Nodes ratio;
    SharedNodes<Row> right;
    unsigned pinned = 0;
    grid.apply_operator(grid.values, [&](int k, double change) {
        right[k] = grid.values[k] + forward * change;
        pinned |= static_cast<unsigned>(grid.values[k] <= grid.floor[k]) << k;
    });
#pragma unroll 1
    for (int solves = 1; solves <= grid.nodes; ++solves) {
        FOR_EACH(k) grid.values[k] = pinned >> k & 1 ? grid.floor[k] : right[k];
        eliminate(grid, afresh(implicit), pinned, grid.values, ratio);
        substitute<false>(grid.values, ratio, grid.floor);
        unsigned flips = 0;
        implicit = afresh(implicit);
        grid.apply_operator(grid.values, [&](int k, double change) {
            const double floor = grid.floor[k], slack = SLACK * (1.0 + fabs(floor));
            const double residual = grid.values[k] - implicit * change - right[k];
            const bool is_freed = residual < -slack * (1.0 - implicit * grid.row(k).main);
            flips |= static_cast<unsigned>(pinned >> k & 1 ? is_freed : grid.values[k] < floor - slack) << k;
        });
        if (!__any_sync(ALL_LANES, flips != 0)) return solves;
        pinned ^= flips;
    }
    return nan("");
}

// `stages` holds a share of the step and a theta for each stage.
extern "C" __global__ void __launch_bounds__(LANES* WARPS, 1)
    theta(GRID_PARAMETERS, int stage_count, const double* stages, double* iterations) {
    if (contract_of_warp() >= contracts) return;
    Grid grid(GRID_ARGUMENTS);
    double solves = 0.0;
    grid.march([&](double step, double damped) {
#pragma unroll 1
        for (int stage = 0; stage < stage_count; ++stage) {
            const double length = stages[2 * stage] * step, implicit = length * larger(damped, stages[2 * stage + 1]);
            const double forward = length - implicit;
            solves += PENALTY ? penalty(grid, implicit, forward) : brennan_schwartz(grid, implicit, forward);
        }
    });
    if (lane() == 0) iterations[contract_of_warp()] = solves;
}
