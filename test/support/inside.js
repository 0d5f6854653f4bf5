// Transfers in the test's own process, started as a feature or one of our programs starts them.

import { prepare } from '../../src/client/prepare.ts';
import { runTransfer } from '../../src/client/run.ts';
import { parseCommand } from '../../src/engine/options/parse.ts';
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
export async function runInside(words, changes = {}) {
  const command = parseCommand(words, runtime);
  const end = new Setup(command.options, runtime);
  const events = [];
  try {
    const result = await runTransfer(derived(prepare(command, end), changes), (event) => events.push(event));
    return { ...result, events };
  } finally {
    end.close();
  }
}
