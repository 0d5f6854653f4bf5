// The rows of engine/differential that can hold on Windows, with a Windows kitesync at one end and rsync at the other.
import { readdirSync, readFileSync } from 'node:fs';
import { afterAll, beforeAll, describe, test, vi } from 'vitest';
import { refusalOf } from '../../../src/engine/storage/backends/windows/names.ts';
import { agree } from '../../support/differential.js';
import { RSYNC } from '../../support/run.js';
import { describeOnWindows, startResident } from '../../support/wine.js';

const tables = vi.hoisted(() => []);
vi.mock('../../support/differential.js', async (original) => ({
  ...(await original()),
  differential: (title, defaults, rows) => tables.push({ title, defaults, rows }),
}));

const FOLDER = new URL('../../engine/differential/', import.meta.url);
for (const name of readdirSync(FOLDER)) {
  const file = new URL(name, FOLDER);
  if (!readFileSync(file, 'utf8').includes("from 'vitest'")) await import(file.pathname);
}

/** The resident starts no remote shell, so as a client it reaches rsync through a daemon. */
const ROLES = {
  local: (program) => ({ client: program, route: 'local' }),
  push: (program) => ({ client: program, server: RSYNC, route: 'push', daemon: true }),
  pull: (program) => ({ client: program, server: RSYNC, route: 'pull', daemon: true }),
  'receiving server': (program) => ({ client: RSYNC, server: program, route: 'push' }),
  'sending server': (program) => ({ client: RSYNC, server: program, route: 'pull' }),
};

/**
 * Symlinks, modes, owners, ACLs, xattrs, names that are not UTF-8, and what only Linux has a call for. Also access
 * times, which wine changes by looking, lz4, whose addon it cannot load, and zstd's threads.
 */
const NOT_ON_WINDOWS =
  /(^| )-[a-zA-Z]*[AXELKkJU]|-links|--(chmod|iconv|preallocate|no-cache|open-noatime|compress-threads)|%U|latin1|lz4/;

const wordsOf = ({ args = [] }) => (Array.isArray(args) ? args : args.split(' '));

const isLink = (item) => typeof item?.link === 'string';

function canHold(row) {
  const needsUnix = row.root || row.unprivileged || row.setup || row.input || row.compare?.holes;
  const namesLink = row.sources?.some((path) => isLink(row.tree[path]));
  // Only a server that the client starts has the client's variables.
  const setsServer = Object.keys(row.env ?? {}).some((name) => name.startsWith('RSYNC_'));
  // Without the FFI a file is not replaced, since its ACL would be lost.
  const replacesBlindly = row.env?.KITESYNC_NO_FFI && Object.keys(row.tree).some((path) => path.startsWith('dst/'));
  return (
    !replacesBlindly &&
    !needsUnix &&
    !namesLink &&
    !setsServer &&
    !NOT_ON_WINDOWS.test([...wordsOf(row), ...wordsOf(row.ours ?? {})].join(' '))
  );
}

/** A daemon reads paths from its module's top, and has exit codes of its own. */
function rolesFor(row) {
  const suitsDaemon = !row.code && !/(^| )-\w*R|--files-from|--old-args|\$PWD/.test(wordsOf(row).join(' '));
  return Object.keys(ROLES).filter(
    (role) => (row.roles?.includes(role) ?? true) && (suitsDaemon || !ROLES[role]().daemon),
  );
}

/** One by turns, and where Windows only sends in that, the next too. With RUNS, all. */
function chosenOf(roles, turn) {
  if (process.env.RUNS || roles.length === 0) return roles;
  const [role, next] = [turn, turn + 1].map((at) => roles[at % roles.length]);
  return new Set(['push', 'sending server'].includes(role) ? [role, next] : [role]);
}

/** What Windows can hold of a tree. */
function fitted(tree) {
  const kept = Object.entries(tree).filter(
    ([path, item]) => !isLink(item) && !item.node && !path.split('/').some(refusalOf),
  );
  const plain = ({ mode, owner, time, ...rest }) => ({ ...rest, time: time && Math.floor(time * 4) / 4 });
  return Object.fromEntries(kept.map(([path, item]) => [path, item.constructor === Object ? plain(item) : item]));
}

/** On Windows a directory has no size. */
const tidy = (line) => line.replace(/^(d[rwx-]{9}) +\S+/, '$1');

describeOnWindows('against rsync', () => {
  let resident;
  beforeAll(async () => {
    resident = await startResident();
  });
  afterAll(() => resident?.stop());

  let turn = 0;
  for (const { title, defaults, rows } of tables) {
    const held = rows
      .map((row) => ({ ...defaults, ...(typeof row === 'string' ? { args: row } : row) }))
      .filter((row) => canHold(row) && rolesFor(row).length > 0);
    if (held.length === 0) continue;
    describe(title, () => {
      for (const row of held) {
        const name = [row.name, row.args, row.sources, row.destination].flat().filter(Boolean).join(' ');
        for (const role of chosenOf(rolesFor(row), turn++)) {
          const fitting = { ...row, tree: fitted(row.tree), env: { LC_ALL: 'C.UTF-8', ...row.env }, tidy };
          test(`${name} [${role}]`, () => agree(fitting, ROLES[role](resident.program)));
        }
      }
    });
  }
});
