// One warp marches one contract. Each lane keeps PER_LANE consecutive nodes in registers, so a march touches global
// memory only to start, to finish and at a dividend. The launcher defines PER_LANE, WARPS and the plan's constants.

constexpr int LANES = 32;
constexpr int CAPACITY = LANES * PER_LANE;
constexpr unsigned ALL_LANES = 0xffffffffu;

// Register arrays must be indexed by constants, so every loop over a lane's nodes is unrolled.
#define FOR_EACH(k) _Pragma("unroll") for (int k = 0; k < PER_LANE; ++k)
#define FOR_EACH_BACKWARDS(k) _Pragma("unroll") for (int k = PER_LANE - 1; k >= 0; --k)
#define DEVICE __device__ __forceinline__

using Nodes = double[PER_LANE];

// The layout of LEG in plans.py.
struct Leg {
    double end, first_step, growth, damped, dividend, exercisable;
};

// One contract's column of a (rows, contracts) array.
struct Column {
    const double* start;
    int stride;
    DEVICE double operator[](int row) const { return start[static_cast<long long>(row) * stride]; }
};

DEVICE int lane() { return threadIdx.x % LANES; }
DEVICE int warp() { return threadIdx.x / LANES; }
DEVICE int contract_of_warp() { return blockIdx.x * WARPS + warp(); }

// Cheaper than fmax, and keeps a NaN in b.
DEVICE double larger(double a, double b) { return a > b ? a : b; }

// 1 / x for an x of ordinary size, without the branches that a full division keeps for the others.
DEVICE double reciprocal(double x) {
#ifdef __CUDA_ARCH__
    double estimate;
    asm("rcp.approx.ftz.f64 %0, %1;" : "=d"(estimate) : "d"(x));
#else
    const double estimate = 1.0 / x * (1.0 - 1e-6);  // as rough as the hardware's
#endif
    const double error = 1.0 - x * estimate;
    return estimate + estimate * (error + error * error);
}

// The same number, but the compiler cannot tell. It then computes again what depends on it, in place of keeping a
// value for every node in registers that are not there.
DEVICE double afresh(double value) {
#ifdef __CUDA_ARCH__
    asm volatile("" : "+d"(value));
#endif
    return value;
}

// Likewise, so that the addresses which only events need are not kept through the whole march.
DEVICE int node_of(int k) {
    int first = lane() * PER_LANE;
#ifdef __CUDA_ARCH__
    asm volatile("" : "+r"(first));
#endif
    return first + k;
}

// A lane's nodes in shared memory, for what is read too seldom to deserve registers. Each Owner has its own space.
template <class Owner>
struct SharedNodes {
    DEVICE volatile double& operator[](int k) const {
        __shared__ double store[PER_LANE][LANES * WARPS];
        return store[k][threadIdx.x];
    }
};

// A lane with no such neighbour gets its own value back.
DEVICE double from_behind(double value, int lanes = 1) { return __shfl_up_sync(ALL_LANES, value, lanes); }
DEVICE double from_ahead(double value, int lanes = 1) { return __shfl_down_sync(ALL_LANES, value, lanes); }
