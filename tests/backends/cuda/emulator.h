// Enough of CUDA to run the shipped kernels on a CPU. Each thread is a fiber that runs until its next warp-wide
// operation, so a read that a missing barrier leaves unordered sees stale data in one of the two thread orders.
#include <ucontext.h>

#include <algorithm>
#include <cmath>
#include <functional>
#include <memory>
#include <vector>

#define __global__
#define __device__
#define __constant__
#define __forceinline__ inline
#define __shared__ static
#define __launch_bounds__(...)

static double __longlong_as_double(long long bits) { return __builtin_bit_cast(double, bits); }
using std::max;
using std::min;

static struct { unsigned x; } threadIdx, blockIdx, blockDim, gridDim;

namespace emulator {

constexpr int LANES = 32, STACK_BYTES = 1 << 17, FINISHED = -1;

struct Fiber {
    ucontext_t context;
    std::unique_ptr<char[]> stack{new char[STACK_BYTES]};
    int waiting_at;     // the source line of the operation that it has reached
    int round;          // how many it has passed
    double offered[2];  // two slots, so that a fast lane cannot overwrite what a slow one has yet to read
};

static std::vector<Fiber> fibers;
static std::vector<double> shared;  // of the size that a launch asks for, so that the sanitizer sees its end
static ucontext_t scheduler;
static std::function<void()> body;

// Offers a value, waits for the whole warp, and returns what each lane offered.
static auto exchange(double value, int line) {
    const int thread = threadIdx.x, slot = fibers[thread].round++ % 2;
    fibers[thread].offered[slot] = value;
    fibers[thread].waiting_at = line;
    swapcontext(&fibers[thread].context, &scheduler);
    return [=](int lane) { return fibers[thread / LANES * LANES + lane].offered[slot]; };
}

static double shuffle(double value, int source, int line) {
    const auto offered = exchange(value, line);
    return source < 0 || source >= LANES ? value : offered(source);
}

static bool any(bool flag, int line) {
    const auto offered = exchange(flag, line);
    for (int lane = 0; lane < LANES; ++lane)
        if (offered(lane)) return true;
    return false;
}

static void start() {
    body();
    fibers[threadIdx.x].waiting_at = FINISHED;
}

// Returns 0, or 1 if the lanes of a warp parted ways at an operation that needs them all.
static int launch(int blocks, int threads, int shared_bytes, bool reversed, std::function<void()> kernel) {
    body = kernel, blockDim.x = threads, gridDim.x = blocks;
    fibers = std::vector<Fiber>(threads);
    for (blockIdx.x = 0; static_cast<int>(blockIdx.x) < blocks; ++blockIdx.x) {
        shared = std::vector<double>(shared_bytes / sizeof(double), NAN);
        for (Fiber& fiber : fibers) {
            fiber.waiting_at = fiber.round = 0;
            getcontext(&fiber.context);
            fiber.context.uc_stack = {fiber.stack.get(), 0, STACK_BYTES};
            fiber.context.uc_link = &scheduler;
            makecontext(&fiber.context, start, 0);
        }
        for (bool is_running = true; is_running;) {
            is_running = false;
            for (int turn = 0; turn < threads; ++turn) {
                threadIdx.x = reversed ? threads - 1 - turn : turn;
                if (fibers[threadIdx.x].waiting_at == FINISHED) continue;
                swapcontext(&scheduler, &fibers[threadIdx.x].context);
                is_running = true;
            }
            const auto place = [](int thread) { return fibers[thread].waiting_at; };
            for (int thread = 0; thread < threads; ++thread)
                if (place(thread) != place(thread / LANES * LANES)) return 1;
        }
    }
    return 0;
}

}  // namespace emulator

#define __shfl_up_sync(mask, value, lanes) emulator::shuffle(value, int(threadIdx.x % 32) - (lanes), __LINE__)
#define __shfl_down_sync(mask, value, lanes) emulator::shuffle(value, int(threadIdx.x % 32) + (lanes), __LINE__)
#define __shfl_xor_sync(mask, value, lanes) emulator::shuffle(value, int(threadIdx.x % 32) ^ (lanes), __LINE__)
#define __any_sync(mask, flag) emulator::any(flag, __LINE__)
#define __syncwarp() emulator::exchange(0, __LINE__)
#define __clz(bits) __builtin_clz(bits)
