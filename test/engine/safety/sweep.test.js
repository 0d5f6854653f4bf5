// One system call of a real job fails. The job must then give its usual result, or say that it has failed and lose nothing.
// By default a few calls of each job are tried, in one role. RUNS tries that many in every role, and SEED picks others.
import { readFileSync, rmSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { KITESYNC, kitesync, sandbox, sh, via } from '../../support/run.js';
import { build, noise, OLD, snapshot } from '../../support/tree.js';

const HOOK = fileURLToPath(new URL('../../support/failing-call.cjs', import.meta.url));
const seed = Number(process.env.SEED ?? 1);
const runs = Number(process.env.RUNS ?? 0);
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

/** Each has its options, what it adds to the tree, and a script to run there first. */
const JOBS = {
  'all attributes': {
    options: '-aHAX --delete',
    script: `setfattr -n user.long -v ${'x'.repeat(40)} src/big; setfattr -n user.stale -v 1 dst/same
      setfacl -m u:7:r src/d/same; setfacl -m u:8:rw dst/same; setfacl -m d:u:9:rx dst/d`,
  },
  'links to directories': {
    options: '-akK --delete',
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
    options: '-aAX --fake-super',
    remote: '-M--fake-super',
    script: `setfattr -n user.rsync.%stat -v '104640 0,0 12:34' src/same src/big
      setfattr -n user.rsync.%stat -v '100600 0,0 56:78' dst/d/same`,
  },
  snapshot: { options: '-aX --link-dest=../old', script: 'mv dst old' },
  backups: { options: '-a --delete --backup --backup-dir=../backups' },
  'in place': { options: '-ac --inplace --no-whole-file --delete-before' },
  move: { options: '-a --remove-source-files --delay-updates --delete-after' },
  'rule files': {
    options: '-aF --delete',
    tree: {
      'src/d/.rsync-filter': '- *.key\n',
      'src/d/a.key': 'secret',
      'dst/d/.rsync-filter': '- *.key\n',
      'dst/d/b.key': 'kept',
    },
  },
  gitignore: {
    options: '-a --gitignore --delete --exclude=.git',
    tree: { 'src/.gitignore': '*.key\n', 'src/d/a.key': 'secret', 'src/d/b.key': 'tracked', 'dst/d/c.key': 'kept' },
    script: 'git -C src init -q --template=; git -C src add -f d/b.key',
  },
};

const ROLES = [
  { role: 'local', side: 'client', paths: ['src/', 'dst'] },
  ...['client', 'server'].flatMap((side) => [
    { role: `push, at the ${side}`, side, paths: [...via(KITESYNC), 'src/', 'host:dst'] },
    { role: `pull, at the ${side}`, side, paths: [...via(KITESYNC), 'host:src/', 'dst'] },
  ]),
];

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
    !options.includes('--inplace');
  const isHidden = (name) => /(^|\/)\.[^/]*(\.\w{6}$|~tmp~)/.test(name);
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
  const roles = runs ? ROLES : [ROLES[(seed + number) % ROLES.length]];

  test.each(roles)('$role', { timeout: 60_000 * (1 + runs) }, async ({ role, side, paths }) => {
    const top = sandbox();
    await sh(job.script ?? '', build(`${top}/scene`, { ...TREE, ...job.tree }));
    const cwd = `${top}/run`;
    const attempt = async (fault) => {
      rmSync(cwd, { recursive: true, force: true });
      await sh('cp -a scene run', top);
      const words = [...job.options.split(' '), ...(job.remote && role !== 'local' ? [job.remote] : []), ...paths];
      const env = {
        NODE_OPTIONS: `--require=${HOOK}`,
        FAULT: JSON.stringify({ side, ...fault }),
        KITESYNC_THREADS: 'never',
      };
      return { ...(await kitesync(words, { cwd, env })), state: await stateOf(cwd) };
    };
    const before = await stateOf(`${top}/scene`);
    const { state: wanted, ...clean } = await attempt({ log: `${top}/calls` });
    expect(clean).toMatchObject({ code: 0, stderr: '' });
    expect(wanted['dst/big']).toContain(contentOf(before['src/big']));
    const calls = turnsOf(JSON.parse(readFileSync(`${top}/calls`, 'utf8')));
    expect(calls.length).toBeGreaterThan(20);

    const count = Math.min(runs || 3, calls.length);
    const [chosen] = fc.sample(fc.subarray(calls, { minLength: count, maxLength: count }), { seed, numRuns: 1 });
    const ways = fc.sample(fc.record({ error: fc.constantFrom(...ERRORS), lasts: fc.boolean() }), {
      seed,
      numRuns: count,
      unbiased: true,
    });
    for (const [at, call] of chosen.entries()) {
      const fault = { ...call, ...ways[at] };
      const { code, stderr, state } = await attempt(fault);
      const label = `${JSON.stringify(fault)} gave ${code}: ${stderr}`;
      if (code === 0) expect.soft(state, label).toEqual(wanted);
      else {
        expect.soft(stderr, label).toMatch(/rsync/);
        expect.soft(stderr, label).not.toMatch(/internal error|\n +at /);
        expect.soft(damageIn(state, before, wanted, job), label).toEqual([]);
      }
    }
  });
});
