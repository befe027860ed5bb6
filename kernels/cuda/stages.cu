// Explicit time stepping in Chebyshev stages, as StageScheme in plans.py defines it. One stage is Euler's method.
#include "grid.cuh"

// `weights` has stages + 1 numbers for ordinary steps, and then as many for damped ones.
extern "C" __global__ void __launch_bounds__(LANES* WARPS, 1)
    stages(GRID_PARAMETERS, int stage_count, int block, double alpha, const double* weights, double* iterations) {
    if (contract_of_warp() >= contracts) return;
    Grid grid(GRID_ARGUMENTS);
    double evaluations = 0.0;
    grid.march([&](double step, double damped) {
        const double* weight = weights + (damped > 0 ? stage_count + 1 : 0);
        Nodes &stage = grid.values, previous, total;
        FOR_EACH(k) previous[k] = stage[k], total[k] = weight[0] * stage[k];
#pragma unroll 1
        for (int index = 1, place = 0; index <= stage_count; ++index, place = place + 1 < block ? place + 1 : 0) {
            const double kept = place > 0 ? 2.0 : 1.0, moved = kept * alpha * step, share = weight[index];
            grid.apply_operator(stage, [&](int k, double change) {
                const double next = moved * change + (place > 0 ? 2.0 * stage[k] - previous[k] : stage[k]);
                previous[k] = stage[k], stage[k] = next;
                total[k] += share * next;
            });
        }
        FOR_EACH(k) stage[k] = node_of(k) < nodes ? larger(grid.floor[k], total[k]) : 0.0;
        evaluations += stage_count;
    });
    if (lane() == 0) iterations[contract_of_warp()] = evaluations;
}
