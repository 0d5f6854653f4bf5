import { describe, expect, onTestFinished } from 'vitest';
import openExample from '../../../examples/store.js';
import { memoryStorage } from '../../../src/engine/stores/memory.ts';
import { logIn } from '../../../src/engine/stores/sftp/login.ts';
import { SftpStore } from '../../../src/engine/stores/sftp/store.ts';
import { openZip } from '../../../src/engine/stores/zip.ts';
import { sandbox } from '../../support/run.js';
import { startSftpHost, WITHOUT_EXTENSIONS, WITHOUT_LOGIN } from '../../support/sshd.js';
import { storeContract } from '../../support/store-contract.js';

/** An SFTP store's top is the host's, so this gives a directory of it for a top. */
async function sftpOnly(options) {
  const [cwd, top] = [sandbox(), sandbox()];
  const { command } = await startSftpHost(cwd, options);
  const caller = { env: process.env, signal: new AbortController().signal };
  const client = await logIn([...command.split(' '), 'host'], caller, { timeout: 0 });
  onTestFinished(() => client.connection.close());
  const far = (path) => `${top}${path}`.replace(/\/$/, '');
  const into = (entry) => ({ ...entry, path: far(entry.path) });
  const back = (entry) => entry && { ...entry, path: entry.path.slice(top.length) || '/' };
  return () => {
    const store = new SftpStore({ warn: expect.unreachable });
    store.begin(client);
    return {
      hidesLinks: true,
      stat: (path) => store.stat(far(path)).then(back),
      async *list(path) {
        for await (const entry of store.list(far(path))) yield back(entry);
      },
      read: (entry) => store.read(into(entry)),
      put: (entry, content) => store.put(into(entry), content),
      remove: (entry) => store.remove(into(entry)),
      setAttributes: (entry) => store.setAttributes(into(entry)),
      move: (entry, path) => store.move(into(entry), far(path)),
      link: client.offers('hardlink') ? (entry, path) => store.link(into(entry), far(path)) : undefined,
    };
  };
}

/** Each gives a way to open one store, again and again. */
const STORES = {
  memory() {
    const store = memoryStorage();
    return () => store;
  },
  zip() {
    const path = `${sandbox()}/a.zip`;
    return () => openZip(path, true);
  },
  'the example'() {
    const top = sandbox();
    return () => openExample(top);
  },
  ...(!WITHOUT_LOGIN && { SFTP: () => sftpOnly(), 'SFTP without extensions': () => sftpOnly(WITHOUT_EXTENSIONS) }),
};

describe.each(Object.entries(STORES))('the store contract: %s', (_, create) => storeContract(create));
