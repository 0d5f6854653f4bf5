// The tests that every platform passes. They reach rsync over TCP, so the platform needs no shell.
import { createHash } from 'node:crypto';
import { beforeAll, expect, onTestFinished, test } from 'vitest';
import { AS_OURSELVES, AS_PLAIN_USER, startDaemon, startServer } from './daemons.js';
import { EDITED, LARGE, PROSE } from './fixtures.js';
import { describeUnless } from './needs.js';
import { offer } from './netkite.js';
import { bareRoot } from './platforms.js';
import { freePort, RSYNC, run, sandbox } from './run.js';
import { build, OLD, read, snapshot } from './tree.js';

const SOURCE = {
  'src/large': LARGE,
  'src/prose': { data: PROSE, mode: 0o640, time: OLD + 0.123456 },
  'src/dir/caf\xe9': 'a name that is not UTF-8',
  'src/link': { link: 'large' },
};
const outdated = (name) => ({ [`${name}/large`]: { data: EDITED, time: OLD - 1 }, [`${name}/extra`]: '' });
const TREE = { ...SOURCE, ...outdated('dst'), ...outdated('back') };

/** Without owners, which a platform may number in its own way. */
const entries = (root) => Object.entries(snapshot(root)).map(([path, facts]) => [path, facts.replace(/ \d+:\d+/, '')]);
/** rdist carries no times for directories or symlinks. */
const files = (root) => entries(root).filter(([, facts]) => facts.startsWith('10'));

const matchedBytes = (stats) => Number(/Matched data: ([\d,]+)/.exec(stats)[1].replaceAll(',', ''));

/** A directory with `tree`, and ways to use the platform's programs in it. */
function scene({ dist, env, isBare }, tree) {
  const cwd = build(sandbox(), tree);
  const path = (name) => (name === RSYNC || name === 'node' ? name : `${dist}/${name}.js`);
  const kept = (server) => {
    onTestFinished(() => void server.child.kill('SIGKILL'));
    return server;
  };
  const attempt = (command) => {
    const [name, ...args] = command.split(' ');
    return run(path(name), args, { cwd, env });
  };
  return {
    cwd,
    attempt,
    async succeed(command) {
      const { code, stdout, stderr } = await attempt(command);
      expect({ code, stderr }, `${command}\n${stdout}`).toEqual({ code: 0, stderr: '' });
      return stdout;
    },
    expectCopy: (name) => expect(entries(`${cwd}/${name}`)).toEqual(entries(`${cwd}/src`)),
    serve: async (name, args, port) => kept(await startServer(path(name), args.split(' '), port, { cwd, env })),
    async serveModule(name) {
      const config = `${name === RSYNC || !isBare ? AS_OURSELVES : AS_PLAIN_USER}[m]\npath = ${cwd}\nread only = no\n`;
      return `${kept(await startDaemon(path(name), config, { cwd, env })).url}/m`;
    },
  };
}

/** Each program's main job, and the library's. They need no other program. `platform` gives the one to use. */
export function mainJobs(platform) {
  const job = (name, tree, body) => test(name, () => body(scene(platform(), tree)));

  job('kitesync copies a tree, and then finds nothing to do', TREE, async ({ succeed, expectCopy }) => {
    await succeed('kitesync -a --delete src/ dst');
    expectCopy('dst');
    expect(await succeed('kitesync -aic --delete src/ dst')).toBe('');
  });

  job('the daemon takes a compressed delta, and gives one', TREE, async (here) => {
    const url = await here.serveModule('kitesync');
    for (const paths of [`src/ ${url}/dst`, `${url}/dst/ back`])
      expect(matchedBytes(await here.succeed(`kitesync -az --delete --stats ${paths}`))).toBeGreaterThan(280_000);
    here.expectCopy('back');
  });

  const release = offer('web/app', 'name = /opt/app', LARGE);
  job('netkite upgrades a host', { ...release, 'host/': {} }, async ({ cwd, serve, succeed }) => {
    const port = await freePort();
    await serve('netkite', `-s 127.0.0.1 -p ${port} -r root -x server.log`, port);
    const token = (await succeed('netkite --token -r root')).trim();
    const upgrade = `netkite 127.0.0.1 -p ${port} --join=${token} --dest-root=host -x client.log -X tmp -m web`;
    expect(await succeed(upgrade)).toBe('upgrade /opt/app\n');
    expect(read(cwd, 'host/opt/app')).toBe(read(cwd, 'root/web/app'));
  });

  test('kitedist follows a Distfile', async ({ skip }) => {
    skip(platform().diesWithChild === true, 'this qemu crashes any Node whose child process ends');
    // It reaches every host through a shell.
    const { cwd, succeed } = scene(platform().isBare ? await bareRoot(['/bin/sh']) : platform(), SOURCE);
    build(cwd, { Distfile: `src -> localhost install ${cwd}/dst ;` });
    await succeed('kitedist');
    expect(files(`${cwd}/dst`)).toEqual(files(`${cwd}/src`));
  });

  job('kitepup publishes a package, and installs it', SOURCE, async ({ cwd, succeed }) => {
    await succeed('kitepup init repo --keys keys');
    await succeed('kitepup publish src --repo repo --keys keys --name app --version 1.0.0 --public');
    await succeed('kitepup install app --from repo --trust keys/root.json --root host');
    for (const name of ['large', 'dir/caf\xe9']) expect(read(cwd, `host/${name}`)).toBe(read(cwd, `src/${name}`));
  });

  const database = { 'src/large': LARGE, 'db.conf': 'dbtype: SQLite\ndbname: sums.db\n' };
  job('kitesyncdb gives a sum, and keeps it if /proc lists the mounts', database, async ({ attempt, succeed }) => {
    const listing = `${createHash('md5').update(LARGE).digest('hex')}  src/large\n`;
    const db = 'kitesyncdb --db=db.conf';
    if (platform().isBare) {
      expect(await attempt(`${db} --init --mounts`)).toMatchObject({
        code: 11,
        stderr: expect.stringContaining('needs /proc'),
      });
      expect(await attempt(`${db} -o us src`)).toMatchObject({ code: 0, stdout: listing });
    } else {
      await succeed(`${db} --init --mounts`);
      expect(await succeed(`${db} -o sn src`)).toBe(listing);
      expect(await succeed(`${db} -o sn src`)).toBe('');
    }
  });

  job('the library copies a tree', TREE, async ({ cwd, succeed, expectCopy }) => {
    const use = `import { sync } from '${platform().dist}/index.mjs';
      const options = { archive: true, delete: true, wholeFile: false };
      console.log((await sync('src/', 'dst', options)).filesTransferred);`;
    build(cwd, { 'use.mjs': use });
    expect(await succeed('node use.mjs')).toBe('3\n');
    expectCopy('dst');
  });
}

function exchangesWithRsync(platform) {
  const exchange = (name, client, server, options, negotiated) =>
    test(name, async () => {
      const { serveModule, succeed, expectCopy } = scene(platform(), TREE);
      const url = await serveModule(server);
      for (const paths of [`src/ ${url}/dst`, `${url}/dst/ back`]) {
        const report = await succeed(`${client} -a --delete --stats --debug=nstr ${options} ${paths}`);
        expect(report).toMatch(negotiated);
        expect(matchedBytes(report)).toBeGreaterThan(280_000);
      }
      for (const copy of ['dst', 'back']) expectCopy(copy);
    });

  const best = /checksum: xxh128.*compress: zstd/s;
  exchange('-z to and from rsync agrees on zstd and xxh128', 'kitesync', RSYNC, '-z', best);
  exchange('rsync -z to and from the daemon does too', RSYNC, 'kitesync', '-z', best);
  for (const [compression, checksum] of Object.entries({ lz4: 'xxh3', zlibx: 'xxh64', zlib: 'md5' })) {
    const options = `--zc=${compression} --cc=${checksum}`;
    const chosen = new RegExp(`checksum: ${checksum}\\b.*compress: ${compression}\\b`, 's');
    exchange(`${options} to and from rsync`, 'kitesync', RSYNC, options, chosen);
  }
}

/** Declares the whole set for the platform that `prepare` makes. `obstacle` is why it cannot run here, if so. */
export function shortSet(title, prepare, obstacle) {
  describeUnless(obstacle)(title, () => {
    let platform;
    beforeAll(async () => {
      platform = await prepare();
    }, 600_000);
    mainJobs(() => platform);
    exchangesWithRsync(() => platform);
  });
}
