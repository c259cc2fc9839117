"""The network's compiled loops: one hidden layer of tanh units, beside a linear path.

Rows are packed in blocks of `LANES`, and every inner loop runs along a block, so it vectorises.
Sums are kept for each lane and added in a fixed order: no result depends on threads.

A weight vector holds each hidden unit's input weights, bias and output weight, then the output's
bias, then the linear path if the network has one.
"""

from qcore.compiling.arrays import Matrix, Vector, fill
from qcore.compiling.flags import compiled, inlined, kernel, prange

LANES = 128

Blocks = Matrix  # (blocks, features or units, LANES)


@inlined
def tanh(x: float) -> float:
    """Within 1e-14, and free of the library call that would stop a loop from vectorising."""
    u = 0.125 * (20.0 if x > 20.0 else -20.0 if x < -20.0 else x)
    s = u * u
    # Lambert's continued fraction gives tanh(u) = p / q; then the angle is doubled three times.
    p = u * (10395.0 + s * (1260.0 + s * 21.0))
    q = 10395.0 + s * (4725.0 + s * (210.0 + s))
    p, q = 2.0 * p * q, p * p + q * q
    p, q = 2.0 * p * q, p * p + q * q
    return 2.0 * p * q / (p * p + q * q)


@inlined
def _add_weighted(total: Vector, block: Matrix, weights: Vector, first: int) -> None:
    """total += weights[first:] @ block, four features at a time to spare loads and stores."""
    features = block.shape[0]
    for j in range(0, features - 3, 4):
        a, b = weights[first + j], weights[first + j + 1]
        c, d = weights[first + j + 2], weights[first + j + 3]
        xa, xb, xc, xd = block[j], block[j + 1], block[j + 2], block[j + 3]
        for n in range(LANES):
            total[n] += (a * xa[n] + b * xb[n]) + (c * xc[n] + d * xd[n])
    for j in range(features - features % 4, features):
        a, xa = weights[first + j], block[j]
        for n in range(LANES):
            total[n] += a * xa[n]


@compiled
def _forward_block(
    weights: Vector, hidden: int, block: Matrix, activity: Matrix, output: Vector
) -> None:
    features = block.shape[0]
    bias_at = hidden * (features + 2)
    fill(output, weights[bias_at])
    if weights.size > bias_at + 1:
        _add_weighted(output, block, weights, bias_at + 1)
    for h in range(hidden):
        first = h * (features + 2)
        unit = activity[h % activity.shape[0]]
        fill(unit, weights[first + features])
        _add_weighted(unit, block, weights, first)
        outgoing = weights[first + features + 1]
        for n in range(LANES):
            value = tanh(unit[n])
            unit[n] = value
            output[n] += outgoing * value


@compiled
def forward(weights: Vector, hidden: int, inputs: Blocks, work: Matrix, outputs: Matrix) -> None:
    """The output for every row. `work` is (1, LANES)."""
    for b in range(inputs.shape[0]):
        _forward_block(weights, hidden, inputs[b], work, outputs[b])


@inlined
def _total(lanes: Vector) -> float:
    total = 0.0
    for n in range(LANES):
        total += lanes[n]
    return total


@kernel
def errors(
    swarm: Matrix,
    hidden: int,
    inputs: Blocks,
    targets: Matrix,
    share: Matrix,
    work: Blocks,
    out: Vector,
) -> None:
    """Lv, Chen and Yu (2008), eq. 15, for each weight vector. `work` is (vectors, 3, LANES).

    `share` weighs each row: one over their number, and zero for the padding of the last block.
    """
    for i in prange(swarm.shape[0]):
        out[i] = _error(swarm[i], hidden, inputs, targets, share, work[i])


@compiled
def _error(
    weights: Vector, hidden: int, inputs: Blocks, targets: Matrix, share: Matrix, work: Matrix
) -> float:
    output, squares = work[1], work[2]
    fill(squares, 0.0)
    for b in range(inputs.shape[0]):
        _forward_block(weights, hidden, inputs[b], work[:1], output)
        for n in range(LANES):
            miss = output[n] - targets[b, n]
            squares[n] += share[b, n] * miss * miss
    return 0.5 * _total(squares)


@inlined
def _add_products(sums: Matrix, block: Matrix, factor: Vector) -> None:
    """sums += factor * block, and the factor alone, for the bias, in the next row."""
    for j in range(block.shape[0]):
        row, x = sums[j], block[j]
        for n in range(LANES):
            row[n] += factor[n] * x[n]
    row = sums[block.shape[0]]
    for n in range(LANES):
        row[n] += factor[n]


@compiled
def error_and_gradient(
    weights: Vector,
    hidden: int,
    inputs: Blocks,
    targets: Matrix,
    share: Matrix,
    activity: Blocks,
    misses: Matrix,
    sums: Matrix,
    gradient: Vector,
) -> float:
    """Back-propagation. `sums` is (features + 3, LANES)."""
    blocks, features = inputs.shape[0], inputs.shape[1]
    squares = outgoing_sums = sums[features + 1]
    delta = sums[features + 2]
    fill(sums, 0.0)
    for b in range(blocks):
        miss = misses[b]
        _forward_block(weights, hidden, inputs[b], activity[b], miss)
        for n in range(LANES):
            difference = miss[n] - targets[b, n]
            miss[n] = share[b, n] * difference
            squares[n] += miss[n] * difference
        _add_products(sums, inputs[b], miss)
    error = 0.5 * _total(squares)
    bias_at = hidden * (features + 2)
    gradient[bias_at] = _total(sums[features])
    for j in range(weights.size - bias_at - 1):
        gradient[bias_at + 1 + j] = _total(sums[j])

    for h in range(hidden):
        first = h * (features + 2)
        outgoing = weights[first + features + 1]
        fill(sums, 0.0)
        for b in range(blocks):
            unit, miss = activity[b, h], misses[b]
            for n in range(LANES):
                outgoing_sums[n] += miss[n] * unit[n]
                delta[n] = miss[n] * outgoing * (1.0 - unit[n] * unit[n])
            _add_products(sums, inputs[b], delta)
        for j in range(features + 2):
            gradient[first + j] = _total(sums[j])
    return error
