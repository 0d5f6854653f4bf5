// One system call of a real job fails. The job must then give its usual result, or say that it has failed and lose nothing.
// By default a few calls of each job are tried. RUNS tries that many in every role, and SEED picks others.
import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { fileURLToPath } from 'node:url';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { KITESYNC, LIBRARY, RSYNC, SHELL, sandbox, sh } from '../../support/run.js';
import { build, noise, OLD, snapshot } from '../../support/tree.js';

const HOOK = fileURLToPath(new URL('../../support/failing-call.cjs', import.meta.url));
const { arm } = createRequire(import.meta.url)(HOOK);
const { sync } = await import(LIBRARY);
const seed = Number(process.env.SEED ?? 1);
const RUNS = Number(process.env.RUNS ?? 0);
const ERRORS = ['EIO', 'EMFILE', 'ENOMEM', 'ETIMEDOUT', 'ESTALE'];

const older = (data) => ({ data, time: OLD - 9 });
const TREE = {
  'src/big': noise(100_000),
  'src/same': 'same',
  'src/link': { link: 'big' },
  'src/d/changed': { data: 'new content', mode: 0o640, owner: [1, 1] },
  'src/d/fresh': { data: 'fresh', mode: 0o640 },
  'src/d/twin': { hardLink: 'src/d/fresh' },
  'src/d/same': 'same too',
  'src/new/f': 'in a new directory',
  'dst/big': older(noise(100_000).subarray(0, 70_000)),
  'dst/same': 'same',
  'dst/d/changed': older('old'),
  'dst/d/same': 'same too',
  'dst/d/extra': 'extra',
  'dst/gone/deep/f': 'in an extra directory',
  'dst/new': 'in the way',
};

/** Each has its options besides -a, what it adds to the tree, and a script to run there first. */
const JOBS = {
  'all attributes': {
    options: { hardLinks: true, acls: true, xattrs: true, delete: true },
    script: `setfattr -n user.long -v ${'x'.repeat(40)} src/big; setfattr -n user.stale -v 1 dst/same
      setfacl -m u:7:r src/d/same; setfacl -m u:8:rw dst/same; setfacl -m d:u:9:rx dst/d`,
  },
  'links to directories': {
    options: { copyDirlinks: true, keepDirlinks: true, delete: true },
    tree: {
      'disk/f': 'behind a link',
      'src/linked': { link: '../disk' },
      'dst/linked/f': 'behind a link',
      'src/kept/f': 'through a link',
      'src/real/f': 'through a link',
      'dst/real/': {},
      'dst/kept': { link: 'real' },
    },
  },
  'fake super': {
    options: { acls: true, xattrs: true, fakeSuper: true },
    remote: { remoteOption: '--fake-super' },
    script: `setfattr -n user.rsync.%stat -v '104640 0,0 12:34' src/same src/big
      setfattr -n user.rsync.%stat -v '100600 0,0 56:78' dst/d/same`,
  },
  snapshot: { options: { xattrs: true, linkDest: '../old' }, script: 'mv dst old' },
  backups: { options: { delete: true, backup: true, backupDir: '../backups' } },
  'in place': { options: { checksum: true, inplace: true, wholeFile: false, deleteBefore: true } },
  move: { options: { removeSourceFiles: true, delayUpdates: true, deleteAfter: true } },
  'rule files': {
    options: { filter: ': /.rsync-filter', delete: true },
    tree: {
      'src/d/.rsync-filter': '- *.key\n',
      'src/d/a.key': 'secret',
      'dst/d/.rsync-filter': '- *.key\n',
      'dst/d/b.key': 'kept',
    },
  },
  gitignore: {
    options: { gitignore: true, delete: true, exclude: '.git' },
    tree: { 'src/.gitignore': '*.key\n', 'src/d/a.key': 'secret', 'src/d/b.key': 'tracked', 'dst/d/c.key': 'kept' },
    script: 'git -C src init -q --template=; git -C src add -f d/b.key',
  },
};

/** Gives the exit code, the calls that were made, and what was said. */
async function runJob({ options, remote }, { direction, side, backend }, cwd, fault) {
  const log = `${cwd}.calls`;
  const isAtServer = side === 'server';
  const server = `env ${backend === 'portable' ? 'KITESYNC_NO_FFI=1 ' : ''}NODE_OPTIONS=--require=${HOOK} FAULT='${JSON.stringify({ ...fault, log })}' ${KITESYNC}`;
  const far = direction === 'local' ? {} : { ...remote, rsh: SHELL, rsyncPath: isAtServer ? server : RSYNC };
  const [from, to] = ['pull', 'push'].map((each) => (direction === each ? 'host:' : ''));
  const env = { PATH: process.env.PATH, KITESYNC_THREADS: 'never' };
  const calls = arm(isAtServer ? {} : fault);
  const { exitCode = 0, message } = await sync(`${from}${cwd}/src/`, `${to}${cwd}/dst`, {
    archive: true,
    ...options,
    ...far,
    env,
  }).catch((error) => error);
  arm();
  return { exitCode, message, calls: isAtServer ? JSON.parse(readFileSync(log, 'utf8')) : calls };
}

/** A server is started anew for each run, and so has fewer by default. */
const ROLES = [
  { direction: 'local', side: 'client', runs: 8 },
  { direction: 'push', side: 'client', runs: 4 },
  { direction: 'pull', side: 'client', runs: 4 },
  { direction: 'push', side: 'server', runs: 1 },
  { direction: 'pull', side: 'server', runs: 1 },
  { direction: 'push', side: 'server', backend: 'portable', runs: 1 },
  { direction: 'pull', side: 'server', backend: 'portable', runs: 1 },
].map((role) => ({ backend: 'linux', ...role }));

/** A snapshot with the xattrs and ACLs. */
async function stateOf(cwd) {
  const state = snapshot(cwd);
  for (const block of (await sh('getfattr -RPhd -m - -e hex .', cwd)).split('# file: ').slice(1)) {
    const [name, ...values] = block.trim().split('\n');
    state[name] += ` ${values.sort().join(' ')}`;
  }
  return state;
}

const contentOf = (line) => / ([0-9a-f]{32})\b/.exec(line ?? '')?.[1];
const contentsOf = (state) => new Set(Object.values(state).map(contentOf));

/** What a failed run has done that neither the state before it nor a good run has. */
function damageIn(state, before, wanted, { options }) {
  const names = Object.keys({ ...state, ...wanted });
  const [left, due] = [state, wanted].map(contentsOf);
  const isTorn = (name) =>
    ![before[name], wanted[name]].map(contentOf).includes(contentOf(state[name])) &&
    // A name that changes its kind is free for a moment, and --inplace writes where it may be seen.
    (name in state || (contentOf(before[name]) && contentOf(wanted[name]))) &&
    !options.inplace;
  const isHidden = (name) => /(^|\/)\.[^/]*(\.\w{6}$|~tmp~|kitesync-)/.test(name);
  return [
    ...names
      .filter((name) => before[name] && wanted[name] && !state[name] && before[name][0] === wanted[name][0])
      .map((name) => `${name} is gone`),
    ...names.filter((name) => !isHidden(name) && isTorn(name)).map((name) => `${name} is neither old nor new`),
    ...Object.keys(before)
      .filter((name) => due.has(contentOf(before[name])) && !left.has(contentOf(before[name])))
      .map((name) => `the content of ${name} is lost`),
  ];
}

/** Each call of a run: its name, and how many of that name came before it. */
function turnsOf(calls) {
  const counts = new Map();
  return calls.map((call) => ({ call, turn: counts.set(call, (counts.get(call) ?? -1) + 1).get(call) }));
}

describe.each(Object.keys(JOBS).map((name, number) => [name, number]))('%s', (name, number) => {
  const job = JOBS[name];
  const isDue = ({ side, backend }, at) =>
    !(backend === 'portable' && job.options.xattrs) && (RUNS || side === 'client' || (seed + number + at) % 6 === 0);

  test.each(ROLES.filter(isDue))(
    '$direction, at the $side, on $backend storage',
    { timeout: 60_000 * (1 + RUNS) },
    async (role) => {
      const top = sandbox();
      await sh(job.script ?? '', build(`${top}/scene`, { ...TREE, ...job.tree }));
      const cwd = `${top}/run`;
      const attempt = async (fault) => {
        await sh('rm -rf run; cp -a scene run', top);
        return { ...(await runJob(job, role, cwd, fault)), state: await stateOf(cwd) };
      };
      const before = await stateOf(`${top}/scene`);
      const { state: wanted, calls, ...clean } = await attempt({});
      expect(clean).toEqual({ exitCode: 0 });
      expect(wanted['dst/big']).toContain(contentOf(before['src/big']));
      expect(calls.length).toBeGreaterThan(20);

      const count = Math.min(RUNS || role.runs, calls.length);
      const random = { seed: seed * 100 + number, unbiased: true };
      const [chosen] = fc.sample(fc.subarray(turnsOf(calls), { minLength: count, maxLength: count }), {
        ...random,
        numRuns: 1,
      });
      const ways = fc.sample(fc.record({ error: fc.constantFrom(...ERRORS), lasts: fc.boolean() }), {
        ...random,
        numRuns: count,
      });
      for (const [at, call] of chosen.entries()) {
        const fault = { ...call, ...ways[at] };
        const { exitCode, message, state } = await attempt(fault);
        const label = `${JSON.stringify(fault)} gave ${exitCode}: ${message}`;
        if (exitCode === 0) expect.soft({ message, ...state }, label).toEqual(wanted);
        else
          expect
            .soft([/internal error/.test(message), damageIn(state, before, wanted, job)], label)
            .toEqual([false, []]);
      }
    },
  );
});
