import { readSync } from 'node:fs';

/** Each new page of memory costs a fault, and faults are a good share of a short run. Pages that are not used are free. */
let scratch = Buffer.allocUnsafeSlow(2 ** 20);

/** The next `length` bytes of a file, valid until the next call. What lay before `offset` in the last result stays. */
export function readBriefly(fd: number, length: number, offset = 0): Buffer {
  if (offset + length > scratch.length) scratch = Buffer.allocUnsafeSlow(offset + length);
  let done = 0;
  for (let count = 1; count > 0 && done < length; done += count)
    count = readSync(fd, scratch, offset + done, length - done, null);
  return scratch.subarray(offset, offset + done);
}
