import { once } from '../core/once.ts';
import { checked } from './library.ts';
import type { Zstd, ZstdStream } from './zstd/stream.ts';
import { systemZstd } from './zstd/system.ts';
import { wasmZstd } from './zstd/wasm.ts';

const SAMPLE = Buffer.from('a sample that repeats, '.repeat(9));

/** The system's, or else one in WebAssembly. Node's own can only be waited for, and Node 20 has none. */
export const loadZstd = once(async (): Promise<Zstd | undefined> => {
  const native = checked(systemZstd, isSound);
  if (native) return native;
  const portable = await wasmZstd().catch(() => undefined);
  return checked(() => portable, isSound);
});

function isSound(zstd: Zstd): boolean {
  const packed = sendThrough(zstd.compressor(1, 0), SAMPLE);
  return packed.length < SAMPLE.length && sendThrough(zstd.decompressor(), packed).equals(SAMPLE);
}

function sendThrough(stream: ZstdStream, input: Buffer): Buffer {
  const pieces: Buffer[] = [];
  const isDone = stream.process(input, true, (data, start, end) => pieces.push(Buffer.from(data.subarray(start, end))));
  stream.dispose();
  return Buffer.concat(isDone ? pieces : []);
}
