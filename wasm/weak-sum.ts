// AssemblyScript: the two loops of the delta algorithm that touch every byte. The caller lays out all the memory.
// The weak sum of n signed bytes is a = Σ byte[i] and b = Σ (n - i) × byte[i], each kept to 16 bits, with b above a.

let rolledSum: u32 = 0;

function total(lanes: v128): i32 {
  const pairs = i32x4.extadd_pairwise_i16x8_u(lanes);
  return (
    i32x4.extract_lane(pairs, 0) +
    i32x4.extract_lane(pairs, 1) +
    i32x4.extract_lane(pairs, 2) +
    i32x4.extract_lane(pairs, 3)
  );
}

export function weakSum(start: usize, length: usize): u32 {
  // Only 16 bits of each half count, so the lanes may wrap freely.
  let lowBytes = i16x8.splat(0);
  let highBytes = i16x8.splat(0);
  let lowRunning = i16x8.splat(0);
  let highRunning = i16x8.splat(0);
  let at = start;
  for (const end = start + (length & ~15); at < end; at += 16) {
    lowBytes = i16x8.add(lowBytes, v128.load8x8_s(at));
    highBytes = i16x8.add(highBytes, v128.load8x8_s(at, 8));
    lowRunning = i16x8.add(lowRunning, lowBytes);
    highRunning = i16x8.add(highRunning, highBytes);
  }
  const byLane = i16x8.add(
    i16x8.mul(lowBytes, i16x8(0, 1, 2, 3, 4, 5, 6, 7)),
    i16x8.mul(highBytes, i16x8(8, 9, 10, 11, 12, 13, 14, 15)),
  );
  let a = total(i16x8.add(lowBytes, highBytes));
  let b = 16 * total(i16x8.add(lowRunning, highRunning)) - total(byLane);
  for (; at < start + length; at++) {
    a += load<i8>(at);
    b += a;
  }
  return (a & 0xffff) | (b << 16);
}

/** The address of the slot for `sum` in a table of (sum, block + 1) pairs: its own, or the free one it would take. */
export function slotOf(sum: u32, table: usize, bits: u32, multiplier: u32): usize {
  const mask: u32 = (1 << bits) - 1;
  let slot = (sum * multiplier) >>> (32 - bits);
  while (load<u32>(table + (slot << 3), 4) !== 0 && load<u32>(table + (slot << 3)) !== sum) slot = (slot + 1) & mask;
  return table + (slot << 3);
}

/**
 * Slides a window whose sum is `sum` forward from `start`, until its sum is in the table. Returns where, or `last + 1`.
 * `filter` has eight bits for each slot, and turns most sums away without a probe.
 */
export function roll(
  start: usize,
  last: usize,
  length: usize,
  sum: u32,
  table: usize,
  filter: usize,
  bits: u32,
  multiplier: u32,
): usize {
  let a = sum;
  let b = sum >>> 16;
  for (let at = start; at < last; at++) {
    const leaving: i32 = load<i8>(at);
    a += load<i8>(at + length) - leaving;
    b += a - <u32>length * leaving;
    const candidate = (a & 0xffff) | (b << 16);
    const bit = (candidate * multiplier) >>> (29 - bits);
    if (!(load<u8>(filter + (bit >>> 3)) & (1 << (<u8>bit & 7)))) continue;
    if (load<u32>(slotOf(candidate, table, bits, multiplier), 4) === 0) continue;
    rolledSum = candidate;
    return at + 1;
  }
  return last + 1;
}

/** The sum at the place where `roll` last stopped. */
export function lastSum(): u32 {
  return rolledSum;
}
