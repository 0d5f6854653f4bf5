import type * as Pako from 'pako';
import { loadPako } from '../../sys/packages.ts';
import type { Emit } from '../../sys/zstd/stream.ts';
import { type Codec, garbled } from './compressed.ts';

/** With priming, matched blocks enter both ends' history. */
type Priming = { readonly protocol: number } | undefined;

const RAW_WINDOW = -15;
const DEFLATED = 8;
const MEMORY_LEVEL = 8;
const Flush = { none: 0, sync: 2 } as const;
const NO_PROGRESS = -5;
const OUTPUT_BYTES = 64 * 1024;
const PRIMING_PIECE = 0xffff;
const NOTHING = Buffer.alloc(0);
/** Every flush ends in these bytes, so they are left off the wire. */
const FLUSH_MARK = Buffer.from([0, 0, 0xff, 0xff]);

export function deflater(level: number, priming: Priming): Codec {
  const pako = loadPako();
  const stream = new pako.ZStream();
  pako.zlibDeflateInit2(stream, level, DEFLATED, RAW_WINDOW, MEMORY_LEVEL, 0);
  const run = runner(stream, pako.zlibDeflate);
  return {
    beginFile: () => pako.zlibDeflateReset(stream),
    write: (data, emit) => run(data, Flush.none, emit),
    endStretch(emit) {
      const pieces: Buffer[] = [];
      run(NOTHING, Flush.sync, (data, start, end) => pieces.push(Buffer.from(data.subarray(start, end))));
      const flushed = Buffer.concat(pieces);
      emit(flushed, 0, flushed.length - FLUSH_MARK.length);
    },
    prime: primer(priming, (piece) => pako.zlibDeflateSetDictionary(stream, piece)),
  };
}

export function inflater(priming: Priming): Codec {
  const pako = loadPako();
  const stream = new pako.ZStream();
  pako.zlibInflateInit2(stream, RAW_WINDOW);
  const run = runner(stream, pako.zlibInflate);
  return {
    beginFile: () => pako.zlibInflateReset(stream),
    write: (data, emit) => run(data, Flush.none, emit),
    endStretch: (emit) => run(FLUSH_MARK, Flush.sync, emit),
    prime: primer(priming, (piece) => pako.zlibInflateSetDictionary(stream, piece)),
  };
}

function runner(stream: Pako.ZStream, step: (stream: Pako.ZStream, flush: 0 | 2) => number) {
  const output = Buffer.allocUnsafeSlow(OUTPUT_BYTES);
  return (input: Buffer, flush: 0 | 2, emit: Emit): void => {
    Object.assign(stream, { input, next_in: 0, avail_in: input.length, output });
    do {
      stream.next_out = 0;
      stream.avail_out = OUTPUT_BYTES;
      const status = step(stream, flush);
      if (status !== 0 && status !== NO_PROGRESS) throw garbled('zlib');
      if (stream.next_out > 0) emit(output, 0, stream.next_out);
    } while (stream.avail_out === 0);
  };
}

function primer(priming: Priming, add: (piece: Buffer) => void): Codec['prime'] {
  if (!priming) return undefined;
  return (block) => {
    for (let done = 0; done < block.length; done += PRIMING_PIECE) {
      // Before protocol 31 every piece was taken from the block's start, and both ends must agree.
      const start = priming.protocol < 31 ? 0 : done;
      add(block.subarray(start, start + Math.min(PRIMING_PIECE, block.length - done)));
    }
  };
}
