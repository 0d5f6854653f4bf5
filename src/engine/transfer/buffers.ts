export const BUFFER_BYTES = 256 * 1024;
const MAX_SPARE = 64;

const spare: Buffer[] = [];

/** Jobs read and copy through these, which are used again since a new one costs page faults. */
export const takeBuffer = (): Buffer => spare.pop() ?? Buffer.allocUnsafeSlow(BUFFER_BYTES);

export function returnBuffer(buffer: Buffer): void {
  if (spare.length < MAX_SPARE) spare.push(buffer);
}

let slab = Buffer.alloc(0);
let slabUsed = 0;

/** A copy to keep for a short while. Many share one allocation. */
export function copyOf(buffer: Buffer, length: number): Buffer {
  if (slabUsed + length > slab.length) [slab, slabUsed] = [Buffer.allocUnsafeSlow(Math.max(length, BUFFER_BYTES)), 0];
  slabUsed += buffer.copy(slab, slabUsed, 0, length);
  return slab.subarray(slabUsed - length, slabUsed);
}
