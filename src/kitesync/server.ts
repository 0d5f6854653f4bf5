import { isUtf8 } from 'node:buffer';
import { processRuntime, stopOnSignals } from '../cli/process.ts';
import { type ByteString, toBuffer, toText } from '../engine/core/bytes.ts';
import { UsageError } from '../engine/core/errors.ts';
import type { Environment } from '../engine/options/option.ts';
import type { Terminal } from '../engine/report/terminal.ts';
import { serveLink } from '../engine/session/server.ts';
import { keepFreedMemory } from '../engine/sys/allocator.ts';
import { stdioLink } from '../engine/transport/stdio.ts';

/** `--server`: the end that a client starts through a remote shell. */
export async function runServer(words: ByteString[], env: Environment, terminal: Terminal): Promise<number> {
  keepFreedMemory();
  const controller = new AbortController();
  stopOnSignals(controller);
  const runtime = {
    ...processRuntime(env, controller.signal, true),
    enter: (path: ByteString) => {
      if (!isUtf8(toBuffer(path))) throw new UsageError("a server's first path must be UTF-8");
      process.chdir(toText(path));
    },
  };
  return (await serveLink(stdioLink(), words, runtime, terminal)).exitCode;
}
