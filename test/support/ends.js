// Each kind of end, for tests that run the engine in their own process.
import { writeFileSync } from 'node:fs';
import { onTestFinished } from 'vitest';
import { processRuntime } from '../../src/cli/process.ts';
import { prepare } from '../../src/client/prepare.ts';
import { parseCommand } from '../../src/engine/options/parse.ts';
import { withFileSystems } from '../../src/engine/session/file-systems.ts';
import { Setup } from '../../src/engine/session/setup.ts';
import { AS_PLAIN_USER, startDaemon } from './daemons.js';
import diskStore from './disk-store.js';
import { isRoot, NOBODY, RSYNC, sandbox, via } from './run.js';

const AS_PLAIN = isRoot ? `setpriv --reuid=${NOBODY} --regid=${NOBODY} --clear-groups ` : '';

function script(text) {
  const path = `${sandbox()}/shell`;
  writeFileSync(path, `#!/bin/sh\n${text}\n`, { mode: 0o755 });
  return path;
}

/**
 * Each serves the directory `root`, and gives the command's `words`, the `prefix` of its paths, the `top` that stands
 * for `root` after that, and its `store`. With `plain`, a server runs without root's rights.
 */
export const ENDS = {
  local: (root) => ({ top: root }),
  store(root) {
    const former = process.cwd();
    process.chdir(root);
    onTestFinished(() => process.chdir(former));
    return { top: '', store: diskStore() };
  },
  shell: (root, plain) => ({ words: via(`${plain ? AS_PLAIN : ''}${RSYNC}`), prefix: 'host:', top: root }),
  rrsync: (root, plain) => ({
    words: ['-e', script(`shift; SSH_ORIGINAL_COMMAND="$*" exec ${plain ? AS_PLAIN : ''}rrsync ${root}`)],
    prefix: 'host:',
    top: '.',
  }),
  async daemon(root, plain) {
    const secrets = `${sandbox()}/secrets`;
    writeFileSync(secrets, 'kite:string\n', { mode: 0o600 });
    writeFileSync(`${secrets}.own`, 'string\n', { mode: 0o600 });
    const user = isRoot ? `uid = ${plain ? NOBODY : 0}\ngid = ${plain ? NOBODY : 0}\n` : '';
    const module = `[m]\npath = ${root}\nread only = no\nauth users = kite\nsecrets file = ${secrets}\n`;
    const { port, stop } = await startDaemon(RSYNC, `${AS_PLAIN_USER}${user}${module}`);
    onTestFinished(stop);
    return { words: [`--port=${port}`, `--password-file=${secrets}.own`], prefix: 'kite@127.0.0.1::', top: 'm' };
  },
};

/** Gives `use` the transfer of this command line. `stores` may have a `source` or a `destination`. */
export function withTransfer(words, stores, use) {
  const runtime = processRuntime(process.env, new AbortController().signal, false);
  const command = parseCommand(words, runtime);
  const open = async (placed) => {
    const end = new Setup(command.options, placed);
    try {
      return await use(prepare(command, end));
    } finally {
      end.close();
    }
  };
  return withFileSystems(command, runtime, open, stores);
}
