"""The default method as lane programs, from the terms to the answer; and in cuda/, the CUDA C of the named methods.

Every contract starts in the kernel `classify`, which answers what it can and says which kernel the others need next.

These symbols hold throughout:

    S, K, T     the spot, the strike, and the expiry in years
    r, q, σ     the rate, the dividend yield and the volatility
    F           the forward
    ω           `sign`: 1 for a call and -1 for a put
    σ√T         `total_volatility`, which is one standard deviation of ln S at expiry
    N, φ, R     the normal distribution function, its density, and Mills's ratio R(x) = N(-x) / φ(x)

An error is over max(S, K), the contract's `unit`. A slope is a derivative that a `Dual` carries along. An event is a
jump of the spot, such as earnings; a date is that of a dividend or of a Bermudan's exercise.
"""
