export const BUFFER_BYTES = 256 * 1024;
const MAX_SPARE = 64;

const spare: Buffer[] = [];

/** Jobs read and copy through these, which are used again since a new one costs page faults. */
export const takeBuffer = (): Buffer => spare.pop() ?? Buffer.allocUnsafeSlow(BUFFER_BYTES);

export function returnBuffer(buffer: Buffer): void {
  if (spare.length < MAX_SPARE) spare.push(buffer);
}
