"""A call or put with cash dividends, exercise dates or curves, on a small explicit lattice without its leading errors.

It is a trinomial scheme in ln S whose nodes move with the drift, which leaves a pure diffusion. With the weights 1/6,
2/3, 1/6 that is of fourth order; see Richtmyer and Morton, Difference Methods for Initial-Value Problems (1967),
chapter 8. The corrections at kinks and beside the exercise boundary are our own. The nodes are never placed by the
spot, so the error is smooth in it.

  excess          U = V - ω(S - K), in units of the strike. Exercise is U = 0, and a step loses what waiting costs.
  march           the steps from expiry back to today
  period          the time between two dates, of dividends, exercise, events or a curve's points
  stage           a part of a period that has one set of nodes
  transition      the move from one stage's nodes to the next one's, across whatever happens then
  kink            a jump in the slope of U, which the payoff and exercise at a date leave. Its age is the time since.
  spacing         of the nodes in ln S. Over σ it is the `scaled_spacing` h, and a step lasts h² / 3.
  zooming         halving the spacing for the last steps, when the exercise boundary is beside the spot
"""
