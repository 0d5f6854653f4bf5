import { isUtf8 } from 'node:buffer';
import type { ByteString } from '../core/bytes.ts';
import { toBuffer, toText } from '../core/bytes.ts';
import { UsageError } from '../core/errors.ts';
import type { Environment } from '../options/option.ts';
import type { Terminal } from '../report/terminal.ts';
import { serveLink } from '../session/server.ts';
import { keepFreedMemory } from '../sys/allocator.ts';
import { stdioLink } from '../transport/stdio.ts';
import { processHost, stopOnSignals } from './process.ts';

/** `--server`: the end that a client starts through a remote shell. */
export async function runServer(words: ByteString[], env: Environment, terminal: Terminal): Promise<number> {
  keepFreedMemory();
  const controller = new AbortController();
  stopOnSignals(controller);
  const host = {
    ...processHost(env, controller.signal, true),
    enter: (path: ByteString) => {
      if (!isUtf8(toBuffer(path))) throw new UsageError("a server's first path must be UTF-8");
      process.chdir(toText(path));
    },
  };
  return (await serveLink(stdioLink(), words, host, terminal)).exitCode;
}
