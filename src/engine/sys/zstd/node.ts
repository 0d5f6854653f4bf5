import { loadZlib } from '../packages.ts';
import { LARGEST_WINDOW_LOG, OUTPUT_BYTES, Parameter, type Zstd, type ZstdStream } from './stream.ts';

type Span = [buffer: Buffer, offset: number, length: number];

/** A stream of node:zlib can only be waited for, but the handle under it works at once. Node does not document it. */
interface NodeStream {
  readonly _handle: { writeSync(...args: [flush: number, ...input: Span, ...output: Span]): void; onerror(): void };
  /** The bytes left over of the output and of the input. */
  readonly _writeState: [number, number];
  close(): void;
}

type Create = (options: { params: Record<number, number> }) => NodeStream;

/** The zstd in Node 22.15 and later. */
export function nodeZstd(): Zstd | undefined {
  const { createZstdCompress, createZstdDecompress } = loadZlib() as unknown as Record<string, Create | undefined>;
  if (!createZstdCompress || !createZstdDecompress) return undefined;
  return {
    hasThreads() {
      try {
        const stream = streamOn(createZstdCompress({ params: { [Parameter.workers]: 1 } }));
        const works = stream.process(Buffer.alloc(1), true, () => {});
        stream.dispose();
        return works;
      } catch {
        return false;
      }
    },
    compressor: (level, threads) =>
      streamOn(createZstdCompress({ params: { [Parameter.level]: level, [Parameter.workers]: threads } })),
    decompressor: () => streamOn(createZstdDecompress({ params: { [Parameter.windowLogMax]: LARGEST_WINDOW_LOG } })),
  };
}

function streamOn(stream: NodeStream): ZstdStream {
  const { _handle: handle, _writeState: state } = stream;
  const output = Buffer.allocUnsafeSlow(OUTPUT_BYTES);
  let hasFailed = false;
  handle.onerror = () => {
    hasFailed = true;
  };
  return {
    process(input, flush, emit) {
      for (let left = input.length; !hasFailed; ) {
        handle.writeSync(+flush, input, input.length - left, left, output, 0, OUTPUT_BYTES);
        if (hasFailed) break;
        const [room, unread] = state;
        // Some Nodes take nothing more once a frame has ended.
        hasFailed = room === OUTPUT_BYTES && unread > 0 && unread === left;
        if (room < OUTPUT_BYTES) emit(output, 0, OUTPUT_BYTES - room);
        if (unread === 0 && room > 0) return true;
        left = unread;
      }
      return false;
    },
    dispose: () => stream.close(),
  };
}
