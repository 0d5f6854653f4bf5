import { createHash } from 'node:crypto';
import { rm } from 'node:fs/promises';
import { basename } from 'node:path';
import { fileURLToPath } from 'node:url';
import { afterAll, describe, expect, test } from 'vitest';
import { AS_OURSELVES, AS_PLAIN_USER, startDaemon } from './daemons.js';
import { testAsRoot } from './needs.js';
import { isRoot, KITESYNC, RSYNC, run, SHELL, sandbox, sh, unprivileged, via } from './run.js';
import { build, giveAway, snapshot } from './tree.js';

/** Each role is held to what rsync does with itself over the same route. */
const ROLES = {
  local: { client: KITESYNC, route: 'local' },
  push: { client: KITESYNC, server: RSYNC, route: 'push' },
  pull: { client: KITESYNC, server: RSYNC, route: 'pull' },
  'receiving server': { client: RSYNC, server: KITESYNC, route: 'push' },
  'sending server': { client: RSYNC, server: KITESYNC, route: 'pull' },
  'local, with many jobs': { client: KITESYNC, route: 'local', env: { KITESYNC_THREADS: 'always' } },
  'push to itself': { client: KITESYNC, server: KITESYNC, route: 'push' },
  'pull from itself': { client: KITESYNC, server: KITESYNC, route: 'pull' },
  'push with digests': { client: KITESYNC, server: KITESYNC, route: 'push', env: { KITESYNC_DIGESTS: 'always' } },
  'pull with digests': { client: KITESYNC, server: KITESYNC, route: 'pull', env: { KITESYNC_DIGESTS: 'always' } },
  'push to a daemon': { client: KITESYNC, server: RSYNC, route: 'push', daemon: true },
  'pull from a daemon': { client: KITESYNC, server: RSYNC, route: 'pull', daemon: true },
  'receiving daemon': { client: RSYNC, server: KITESYNC, route: 'push', daemon: true },
  'sending daemon': { client: RSYNC, server: KITESYNC, route: 'pull', daemon: true },
};
const STORE = `module:${fileURLToPath(new URL('disk-store.js', import.meta.url))}`;
export const STORE_ROLES = {
  'between stores': { client: KITESYNC, route: 'local', words: [`--source-fs=${STORE}`, `--dest-fs=${STORE}`] },
  'push from a store': { client: KITESYNC, server: RSYNC, route: 'push', words: [`--fs=${STORE}`] },
  'pull into a store': { client: KITESYNC, server: RSYNC, route: 'pull', words: [`--fs=${STORE}`] },
};
export const SFTP_SHELL = fileURLToPath(new URL('sftp-shell', import.meta.url));
export const SFTP_ROLES = {
  'push by SFTP': { client: KITESYNC, route: 'push', url: 'sftp://host/~/', words: ['-e', SFTP_SHELL] },
  'pull by SFTP': { client: KITESYNC, route: 'pull', url: 'sftp://host/~/', words: ['-e', SFTP_SHELL] },
};
export const HOSTS_SHELL = SHELL.replace(/local-shell$/, 'hosts-shell');
const OLDER = `env RSYNC_CHECKSUM_LIST=md5 RSYNC_COMPRESS_LIST=zlib ${RSYNC} --no-inc-recursive`;
const between = (SERVER_a, SERVER_b) => ({
  client: KITESYNC,
  route: 'relay',
  words: ['-e', HOSTS_SHELL],
  env: { SERVER_a, SERVER_b },
});
/** These are held to a local run of rsync that uses deltas. */
export const RELAY_ROLES = {
  'between hosts': between(RSYNC, RSYNC),
  'between kitesyncs': between(KITESYNC, KITESYNC),
  'from an older host': between(OLDER, RSYNC),
  'to an older host': between(RSYNC, OLDER),
  'from a daemon to a host': { ...between(RSYNC, RSYNC), server: RSYNC, daemon: true },
};
export const EVERY_ROLE = Object.keys(ROLES);
export const USUAL_ROLES = EVERY_ROLE.slice(0, 6);
/** A small tree goes without digests in the other roles. */
export const DIGEST_ROLES = ['push with digests', 'pull with digests'];
export const WIRE_ROLES = USUAL_ROLES.slice(1, 5);

/** Lines whose figures depend on the implementation or the clock. */
const INCIDENTAL =
  /^(sent .* received |Total bytes |File list |total: |opening |sending daemon args|delta-transmission |\[(sender|generator|receiver)\] |server_|\(Client|\(Server|recv_|send_|cannot delete non-empty)/;

const daemons = new Map();
afterAll(() => Promise.all([...daemons.values()].map(async (daemon) => (await daemon).stop())));

function serveEverything(server, isUnprivileged) {
  const directory = sandbox();
  const module = `[all]\npath = ${process.env.TEST_ROOT}\nread only = no\n`;
  if (!isUnprivileged) return startDaemon(server, AS_OURSELVES + module, { directory });
  giveAway(directory);
  return startDaemon(server, AS_PLAIN_USER + module, { directory, ...unprivileged });
}

async function reach(
  { client, server, daemon, url = '', jobs, words = [], always = [] },
  directory,
  isUnprivileged = false,
) {
  const jobsFor = (program) => (jobs && program === KITESYNC ? [`--jobs=${jobs}`] : []);
  const options = [...always, ...jobsFor(client), ...(client === KITESYNC ? words : [])];
  if (!server) return { options, prefix: client === KITESYNC ? url : '' };
  if (!daemon) return { options: [...options, ...via([server, ...jobsFor(server)].join(' '))], prefix: 'host:' };
  const key = `${server} ${isUnprivileged}`;
  if (!daemons.has(key)) daemons.set(key, serveEverything(server, isUnprivileged));
  return { options, prefix: `${(await daemons.get(key)).url}/all/${basename(directory)}/` };
}

async function observe(row, role) {
  const { tree, setup, sources = ['src/'], destination = 'dst/', env, input, inspect, compare } = row;
  const directory = build(sandbox(), tree);
  if (setup) await sh(setup, directory);
  if (row.unprivileged) giveAway(directory);
  const { options, prefix } = await reach(role, directory, row.unprivileged);
  const words = (Array.isArray(row.args) ? row.args : row.args.split(' ')).map((word) =>
    word.replace('$PWD', directory),
  );
  const [from = '', to = ''] = { pull: [prefix], push: ['', prefix], relay: [prefix || 'a:', 'b:'] }[role.route] ?? [];
  const paths = [...sources.map((path) => from + path), ...(destination === null ? [] : [to + destination])];
  const identity = row.unprivileged ? unprivileged : {};
  const { code, stdout, stderr } = await run(role.client, [...options, ...words, ...paths], {
    cwd: directory,
    env: { ...role.env, ...env },
    input,
    ...identity,
  });
  const lines = stdout
    .replaceAll(basename(directory), 'SANDBOX')
    .replace(/ +speedup is [\d,.]+/, '')
    .replace(/\r[^\n]*(\(xfr#\d+).*/g, '$1)')
    .split('\n')
    .filter((line) => !INCIDENTAL.test(line))
    .map(row.tidy ?? String);
  const seen = {
    code,
    // rsync's processes print side by side, so only the order of its items is fixed.
    output: row.output === false ? undefined : lines.toSorted(),
    order: row.output === false || row.unordered ? undefined : lines.filter((line) => /^[<>c.][fdLDS]/.test(line)),
    inspected: inspect && (await sh(inspect, directory)).replaceAll(basename(directory), 'SANDBOX'),
    tree: { ...snapshot(directory, compare), '.': '' },
  };
  // Removed now, most of it never reaches the disk. What a plain user cannot remove goes when the run ends.
  await rm(directory, { recursive: true }).catch(() => {});
  return { stderr, seen };
}

/** Runs one command line through rsync and through kitesync in one role, and expects the same of both. */
export async function agree(row, given, references = new Map(), jobs = row.jobs) {
  const role =
    typeof given === 'string' ? (ROLES[given] ?? STORE_ROLES[given] ?? SFTP_ROLES[given] ?? RELAY_ROLES[given]) : given;
  const key = `${role.route} ${role.daemon}`;
  const model = role.route === 'relay' ? { route: 'local', always: ['--no-W'] } : role;
  if (!references.has(key))
    references.set(key, observe(row, { ...model, client: RSYNC, server: model.server && RSYNC }));
  const [expected, actual] = await Promise.all([
    references.get(key),
    observe({ ...row, ...row.ours }, { ...role, jobs }),
  ]);
  if (row.code !== null) expect(expected.seen.code, `rsync itself: ${expected.stderr}`).toBe(row.code ?? 0);
  expect(actual.seen, actual.stderr).toEqual(expected.seen);
  if (row.stderr) expect(actual.stderr).toMatch(row.stderr);
  else if (expected.stderr === '') expect(actual.stderr.replace(/^hint: nothing was copied.*\n/, '')).toBe('');
}

/** A row's lot depends on its name alone, so that adding or moving a row changes no other. */
const lotOf = (name, purpose) => createHash('sha256').update(`${purpose} ${name}`).digest().readUInt32BE();

/** Unless RUNS is set, half of the rows have threads, which double the cost of a local run, and an eighth have digests. */
function usualRolesOf(name) {
  if (process.env.RUNS) return [...USUAL_ROLES, ...DIGEST_ROLES];
  const roles = lotOf(name, 'threads') % 2 ? USUAL_ROLES.slice(0, -1) : USUAL_ROLES;
  return roles.concat(DIGEST_ROLES[lotOf(name, 'digests') % 16] ?? []);
}

/** Each end of a wire is in two of the usual roles, and has many jobs in one of them. */
function jobsOf(role, name) {
  const manyIn = lotOf(name, 'jobs') % 2 ? ['push', 'pull'] : ['receiving server', 'sending server'];
  return manyIn.includes(role) ? 8 : undefined;
}

/**
 * Declares a test for each row and role. Root also runs each row as a plain user, in a role that its name picks.
 * A row has `args` and a `tree`, and may have:
 * `sources` and `destination` (null to list), `setup` and `inspect` (shell scripts run before and after), `env`,
 * `input`, `code` (rsync's exit code), `stderr` (a pattern), `roles`, `root` (needs it), `unprivileged`,
 * `jobs`, `onlyAsOurselves`, `compare` (options of `snapshot`), `output: false`, `unordered`,
 * `tidy` (for each line of output), and `ours` (what differs for kitesync).
 */
export function differential(title, defaults, rows) {
  describe(title, () => {
    for (const given of rows) {
      const row = { ...defaults, ...(typeof given === 'string' ? { args: given } : given) };
      const references = new Map();
      const name = [row.name, row.args, row.sources, row.destination].flat().filter(Boolean).join(' ');
      const roles = row.roles ?? usualRolesOf(name);
      const plainRole =
        isRoot &&
        !row.root &&
        !row.unprivileged &&
        !row.onlyAsOurselves &&
        roles[lotOf(name, 'plain user') % roles.length];
      // The usual roles have each end twice, so root still runs both when it leaves one to the plain user.
      for (const role of row.roles ? roles : roles.filter((each) => each !== plainRole)) {
        const jobs = row.jobs ?? jobsOf(role, name);
        const title = `${name} [${role}${jobs ? `, --jobs=${jobs}` : ''}]`;
        (row.root ? testAsRoot : test)(title, () => agree(row, role, references, jobs));
      }
      if (plainRole)
        test(`${name} [${plainRole}, as a plain user]`, () => agree({ ...row, unprivileged: true }, plainRole));
    }
  });
}
