import type { Lz4Call } from '../../sys/lz4.ts';
import type { Emit, ZstdStream } from '../../sys/zstd/stream.ts';
import { type Codec, garbled, MAX_CHUNK } from './compressed.ts';

const NOTHING = Buffer.alloc(0);
/** Even incompressible input of this length fits one chunk. */
const LZ4_INPUT = 16_000;
const LZ4_OUTPUT = 64 * 1024;

/** One stream serves the whole session, and is flushed after each stretch. */
export function zstdCodec(stream: ZstdStream, compresses: boolean): Codec {
  let hasOutput = false;
  const run = (input: Buffer, flush: boolean, emit: Emit) => {
    const isSound = stream.process(input, flush, (data, start, end) => {
      hasOutput = true;
      emit(data, start, end);
    });
    if (!isSound) throw garbled('zstd');
  };
  return {
    write: (data, emit) => run(data, false, emit),
    endStretch(emit) {
      if (compresses) run(NOTHING, true, emit);
      // The zstd in WebAssembly reports no fault in its input, but gives nothing from there on.
      if (!hasOutput) throw garbled('zstd');
      hasOutput = false;
    },
    dispose: stream.dispose,
  };
}

/** Each chunk is a block of its own. */
export function lz4Codec(call: Lz4Call, compresses: boolean): Codec {
  const output = Buffer.allocUnsafeSlow(compresses ? MAX_CHUNK : LZ4_OUTPUT);
  const pieceLength = compresses ? LZ4_INPUT : MAX_CHUNK;
  return {
    write(data, emit) {
      for (let at = 0; at < data.length; at += pieceLength) {
        const piece = data.subarray(at, at + pieceLength);
        const length = call(piece, output, piece.length, output.length);
        if (length <= 0) throw garbled('lz4');
        emit(output, 0, length);
      }
    },
  };
}
