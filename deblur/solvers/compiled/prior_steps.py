"""The compiled step of ADMM that belongs to the prior  σ Σᵢ (|yᵢ| + ε)^q,  where y = Tu are the image's differences.

The y-step shrinks the length a of each group of differences to an s ≥ 0 that minimises, exactly or approximately,

    weight·(s + ε)^q + ½(s − a)².

`Iteration.advance` is the NumPy reference. Images are (channels, rows, width) and differences are (channels,
directions, rows, width), where the rows of all planes follow each other and the directions are ([z,] y, x). Each inner
loop runs along one row that stays in the first-level cache, and has no call or branch in it, so that it vectorises.
"""

import numpy as np
from numpy import float32 as f32

from deblur.solvers.compiled.jit import compiled, helper
from deblur.solvers.compiled.rows import neighbour_row

Array = np.ndarray
SCRATCH_ROWS = 3  # rows of working memory that `update_y` needs in each thread
VECTOR_RUN = 32  # A loop over a multiple of this many values leaves none for slow scalar code.


@helper
def fast_power(base: f32, exponent: f32) -> f32:
    """A positive `base` to the power `exponent`, as 2^(exponent·log₂ base) from two short series.

    The C library's `powf` is a call that does not vectorise, and is eight times slower.
    """
    # Split the base into 2^octave times a mantissa between √½ and √2. The constant is the bit pattern of √½.
    bits = f32(base).view(np.int32)
    octave = np.int32(np.int32(bits - np.int32(0x3F3504F3)) >> np.int32(23))
    mantissa = np.int32(bits - np.int32(octave << np.int32(23))).view(np.float32)

    # The mantissa's natural logarithm is 2 artanh t.
    t = (mantissa - f32(1)) / (mantissa + f32(1))
    t2 = t * t
    log = t * (f32(2) + t2 * (f32(2 / 3) + t2 * (f32(2 / 5) + t2 * f32(2 / 7))))
    log2 = exponent * (f32(octave) + log * f32(1.4426950408889634))

    # The result is 2^whole · exp(v). The first factor is built from its bits, and the second is a Taylor series.
    whole = np.floor(log2 + f32(0.5))
    v = (log2 - whole) * f32(0.6931471805599453)
    tail = f32(1 / 6) + v * (f32(1 / 24) + v * (f32(1 / 120) + v * f32(1 / 720)))
    scale = np.int32(np.int32(np.int32(whole) + np.int32(127)) << np.int32(23)).view(np.float32)
    return f32((f32(1) + v * (f32(1) + v * (f32(0.5) + v * tail))) * scale)


@helper
def _reweighted_shrink(a: Array, s: Array, weight: f32, q: f32, epsilon: f32) -> None:
    """Overwrite `s` with `a`, soft-thresholded by `weight` times the penalty's slope at the old `s`.

    The exponents 1 and ½ have faster loops of their own.
    """
    factor = weight * q
    if q == 1:
        for x in range(a.size):
            s[x] = max(a[x] - factor, f32(0))
    elif q == 0.5:
        for x in range(a.size):
            s[x] = max(a[x] - factor / np.sqrt(s[x] + epsilon), f32(0))
    else:
        for x in range(a.size):
            s[x] = max(a[x] - factor * fast_power(s[x] + epsilon, q - f32(1)), f32(0))


@helper
def _newton_step(m: f32, slope: f32, b: f32, q: f32) -> f32:
    """The next m of Newton's method for  m + weight·q·m^(q−1) = b,  given the second term's value as `slope`."""
    return m - m * (m + slope - b) / (m - (f32(1) - q) * slope)


@helper
def _exact_prox(a: Array, s: Array, weight: f32, q: f32, epsilon: f32, threshold: tuple[f32, f32, int]) -> None:
    """Overwrite `s` with the global minimiser of  weight·(s + ε)^q + ½(s − a)²  over s ≥ 0.

    It is 0 up to the `threshold` of `prox_threshold`, and beyond it Newton's method finds m = s + ε. All lengths take
    the same few steps, so that the loops vectorise. The closed forms for q = ½ and ⅔ have cosines, which do not.
    """
    least_length, least_root, newton_steps = threshold
    m = s
    for x in range(a.size):
        m[x] = max(a[x] + epsilon, least_root)
    for _ in range(newton_steps):
        if q == 0.5:
            for x in range(a.size):
                slope = weight * q / np.sqrt(m[x])
                m[x] = max(_newton_step(m[x], slope, a[x] + epsilon, q), least_root)
        else:
            for x in range(a.size):
                slope = weight * q * fast_power(m[x], q - f32(1))
                m[x] = max(_newton_step(m[x], slope, a[x] + epsilon, q), least_root)
    for x in range(a.size):
        s[x] = m[x] - epsilon if a[x] > least_length else f32(0)


@compiled(
    "void(f4[:,:,::1], f4[:,:,:,::1], f4[:,:,:,::1], f4[:,::1], i8, i8, i8, f4, f4, f4, f4, f4, f4, "
    "f4, f4, i8, f4[:,::1], i8, i8)"
)
def update_y(
    u: Array,
    y: Array,
    target: Array,
    gradient_weights: Array,
    height: int,
    group_size: int,
    reweightings: int,
    dual_scale: f32,
    inertia: f32,
    relaxation: f32,
    weight: f32,
    q: f32,
    epsilon: f32,
    least_length: f32,
    least_root: f32,
    newton_steps: int,
    scratch: Array,
    first: int,
    last: int,
) -> None:
    """Take the dual update and the y-step on a band of rows, which is all of an iteration but the x-step.

    Args:
        u: The present image.
        y: The split variable for its differences Tu. It is updated in place.
        target: What the last x-step fitted Tu to. It becomes the target of the next x-step.
        gradient_weights: The factor on each difference, as (channels, directions).
        height: The number of rows in one plane.
        group_size: How many consecutive (channel, direction) pairs are shrunk by their common length.
        reweightings: The number of reweighted shrinkages, or 0 for the exact prox.
        dual_scale: The previous ADMM penalty α over the present one.
        inertia: 1 − α/r, the share of the old y in the point that is shrunk. 1/r is the length of the y-step.
        relaxation: The over-relaxation, where 1 is none.
        weight: σ/r.
        q: The penalty's exponent.
        epsilon: The penalty's ε.
        least_length: The `length` of the exact prox's `ProxThreshold`.
        least_root: Its `least_root`.
        newton_steps: Its `newton_steps`.
        scratch: At least `SCRATCH_ROWS` rows that no other thread uses, padded to a multiple of `VECTOR_RUN`.
        first: The band's first row.
        last: The row after the band.
    """
    channels, directions, rows, width = y.shape
    a, s, shifted = scratch[0], scratch[1], scratch[2]
    is_scalar = group_size == 1  # A length is then an absolute value, which saves two roots and a division.
    for row in range(first, last):
        for group_start in range(0, channels * directions, group_size):
            # Store the point to be shrunk in y, and sum its length in a and that of the old y in s.
            for x in range(a.size):
                a[x] = 0
                s[x] = 0
            for member in range(group_start, group_start + group_size):
                c, d = divmod(member, directions)
                u_row, y_row, target_row = u[c, row], y[c, d, row], target[c, d, row]
                factor = gradient_weights[c, d]
                if d == directions - 1:
                    for x in range(width - 1):
                        shifted[x] = u_row[x + 1]
                    shifted[width - 1] = u_row[0]
                    neighbour = shifted
                else:
                    neighbour = u[c, neighbour_row(row, 1, d < directions - 2, height, rows)]
                for x in range(width):
                    difference = factor * (neighbour[x] - u_row[x])
                    dual = dual_scale * (difference - target_row[x])
                    old = y_row[x]
                    centre = difference + dual + inertia * (old - difference - dual)
                    target_row[x] = (f32(1) - relaxation) * difference - dual
                    y_row[x] = centre
                    a[x] += abs(centre) if is_scalar else centre * centre
                    s[x] += abs(old) if is_scalar else old * old
            for x in range(0 if is_scalar else a.size):
                a[x] = np.sqrt(a[x])
            for x in range(0 if is_scalar or q == 1 or reweightings == 0 else a.size):  # The old length may go unused.
                s[x] = np.sqrt(s[x])

            # Shrink the length.
            if reweightings == 0:
                _exact_prox(a, s, weight, q, epsilon, (least_length, least_root, newton_steps))
            for _ in range(reweightings):
                _reweighted_shrink(a, s, weight, q, epsilon)

            # Give y the new length, and add its part to the target.
            for x in range(0 if is_scalar else a.size):
                s[x] /= a[x] + f32(1e-30)
            for member in range(group_start, group_start + group_size):
                c, d = divmod(member, directions)
                y_row, target_row = y[c, d, row], target[c, d, row]
                for x in range(width):
                    new = np.copysign(s[x], y_row[x]) if is_scalar else y_row[x] * s[x]
                    y_row[x] = new
                    target_row[x] += relaxation * new
