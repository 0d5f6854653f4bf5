// Transfers in the test's own process, started as a feature or one of our programs starts them.

import { PassThrough } from 'node:stream';
import { prepare } from '../../src/client/prepare.ts';
import { runTransfer } from '../../src/client/run.ts';
import { pathOf } from '../../src/engine/core/entry.ts';
import { parseCommand } from '../../src/engine/options/parse.ts';
import { serveLink } from '../../src/engine/session/server.ts';
import { Setup } from '../../src/engine/session/setup.ts';
import { derived } from '../../src/engine/session/transfer.ts';
import { openStorage } from '../../src/engine/storage/open.ts';

const env = { PATH: process.env.PATH, KITESYNC_THREADS: 'never' };

export const runtime = {
  program: 'kitesync',
  env,
  umask: 0o022,
  storage: openStorage(),
  signal: new AbortController().signal,
};

/** Runs a command line with `changes` derived on top of it. Gives the exit code and the events. */
export async function runInside(words, changes = {}, connect = undefined) {
  const command = parseCommand(words, runtime);
  const end = new Setup(command.options, runtime);
  const events = [];
  try {
    const result = await runTransfer(derived(prepare(command, end, connect), changes), (event) => events.push(event));
    return { ...result, events };
  } finally {
    end.close();
  }
}

/** A push or a pull whose server is in this process too. `digests` is KITESYNC_DIGESTS at both ends. */
export function runOverWire(way, words, source, destination, digests) {
  const connect = async (serverWords) => {
    const [input, output] = [new PassThrough(), new PassThrough()];
    const far = { ...runtime, env: { ...env, KITESYNC_DIGESTS: digests } };
    const served = serveLink({ input, output }, serverWords, far, { write() {} }).finally(() => output.end());
    return { link: { input: output, output: input }, close: async () => (await served).exitCode };
  };
  const paths = way === 'push' ? [source, `host:${destination}`] : [`host:${source}`, destination];
  return runInside([...words, ...paths], { digests }, connect);
}

/** What a user would be told of the files, without `root` in their paths. */
export function toldIn(events, root) {
  return events.flatMap(({ type, stage, entry, changes, kind, path, message, text }) => {
    if (type === 'item') return stage === 'starting' ? [] : `item ${pathOf(entry)} ${changes}`;
    const isTold =
      ['deleted', 'notice', 'problem', 'listed', 'peer-text'].includes(type) && !kind?.startsWith('delta-');
    return isTold ? `${type} ${kind ?? ''} ${path ?? message ?? text ?? pathOf(entry)}`.replaceAll(root, '') : [];
  });
}
